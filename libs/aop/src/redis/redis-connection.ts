import { Logger, type OnApplicationShutdown } from '@nestjs/common';
import type { Cluster, Redis } from 'ioredis';
import { Subject } from 'rxjs';
import { withinDeadline } from '../time/within-deadline.js';
import { NoPointcuts } from '../weaving/pointcuts.js';
import { isCluster, RedisClients, type RedisClient } from './redis-clients.js';
import { reasonOf, RedisLink } from './redis-link.js';
import { RedisSubscriber, type ChannelListener } from './redis-subscriber.js';
import type { CheckedRedisOptions } from './redis.options.js';
import { RefusedCommands, replyCodeOf } from './refused-commands.js';

/** A Lua script. It must get every key that it touches in `KEYS`. */
export interface RedisScript {
  /** Unique among the scripts. The log says "Redis refuses <name>". */
  readonly name: string;
  readonly lua: string;
}

type Argument = string | number | Buffer;
type WithScripts = Partial<Record<string, (...args: Argument[]) => Promise<unknown>>>;

/** Replies which say that this server is not the one to talk to, or not yet. */
const WRONG_SERVER = new Set(['READONLY', 'MASTERDOWN', 'LOADING', 'CLUSTERDOWN', 'NOAUTH']);
const WRITES = 'writes';

function runScript(
  client: RedisClient,
  { name, lua }: RedisScript,
  keys: readonly string[],
  args: readonly Argument[],
): Promise<unknown> {
  const scripts = client as unknown as WithScripts;
  const command = `weft ${name}`;
  if (scripts[command] === undefined) client.defineCommand(command, { lua });
  return scripts[command]!(keys.length, ...keys, ...args);
}

/** The module's way to Redis: the same on one server, behind Sentinel and on a cluster. */
@NoPointcuts()
export class RedisConnection implements OnApplicationShutdown {
  /** Fires whenever Redis answers after a time in which it did not. */
  readonly recovered = new Subject<void>();
  /** Fires on each heartbeat that Redis answers. */
  readonly answered = new Subject<void>();
  /** Each is called when the app closes. The connection stays until the promises that they return have resolved. */
  readonly lastUsers: Array<() => Promise<void> | undefined> = [];
  private readonly logger = new Logger('AopRedisModule');
  private readonly refused = new RefusedCommands(this.logger);
  private readonly primaries = new WeakSet<Redis>();
  private readonly clients: RedisClients;
  private readonly link: RedisLink<RedisClient>;
  private readonly subscriber: RedisSubscriber;
  private hasFailed = false;

  private constructor(private readonly options: CheckedRedisOptions) {
    this.clients = new RedisClients(options);
    this.subscriber = new RedisSubscriber(
      () => this.link.client && this.clients.forMessages(this.link.client),
      this.logger,
    );
    this.link = new RedisLink({
      create: () => this.clients.forCommands(),
      check: (client) => this.check(client),
      up: () => {
        if (this.hasFailed) this.logger.log('Redis answers again.');
        this.recovered.next();
      },
      down: (reason) => {
        this.hasFailed = true;
        this.logger.warn(`Redis is unavailable (${reason}). This process goes on alone until it is back.`);
      },
      // A subscriber cannot tell that its server was demoted, so it follows the connection that can.
      changed: () => this.subscriber.link.restart('the connection closed'),
    });
  }

  static async open(options: CheckedRedisOptions): Promise<RedisConnection> {
    const connection = new RedisConnection(options);
    await connection.link.open();
    return connection;
  }

  /** What every key and channel starts with, before a colon. */
  get prefix(): string {
    return this.options.prefix;
  }

  get available(): boolean {
    return this.link.isUp;
  }

  /** Also true while a connection that was slow once waits for its next heartbeat. */
  get isConnected(): boolean {
    return this.link.client !== undefined;
  }

  /** Whether both connections stand and every channel is heard, and what is wrong if anything is. */
  get state(): { isUp: boolean; problem: string | undefined } {
    const outage = this.link.reason ?? this.subscriber.problem;
    return { isUp: outage === undefined, problem: outage ?? this.refused.reason };
  }

  /**
   * Runs a script, at most once. After an outage it rejects at once, until Redis answers again. A script that Redis
   * refuses, as for want of memory, fails alone. One that rejects for another reason may have run.
   * @param keys Whole names, from `prefix` on. For a cluster, several keys must have one `{hash tag}` in common.
   * @param timeout Default: the module's `timeout`.
   */
  async evaluate(
    script: RedisScript,
    keys: readonly string[],
    args: readonly Argument[],
    timeout = this.options.timeout,
  ): Promise<unknown> {
    if (!this.available) throw new Error('Redis is unavailable.');
    return this.send(script.name, (client) => withinDeadline(runScript(client, script, keys, args), timeout));
  }

  /**
   * As `evaluate`, for a caller that cannot go on without Redis. It has no deadline, and tries a connection that was
   * slow once: the heartbeat ends a silent connection, which fails the command.
   */
  evaluatePatiently(
    script: RedisScript,
    keys: readonly string[],
    args: readonly Argument[],
  ): Promise<unknown> {
    return this.send(script.name, (client) => runScript(client, script, keys, args));
  }

  /** The whole name of a channel, for a script that publishes. Unlike keys, channels span a server's databases. */
  channel(name: string): string {
    return `${this.prefix}:${name}:${this.clients.database}`;
  }

  /** It has no deadline: the heartbeat ends a silent connection, which fails the command. */
  async publish(name: string, text: string): Promise<void> {
    await this.send(`PUBLISH of ${name}`, (client) => client.publish(this.channel(name), text));
  }

  /** Listens until the app closes, and hears this process too. It waits briefly for Redis, and never rejects. */
  subscribe(name: string, listener: ChannelListener): Promise<void> {
    return this.subscriber.add(this.channel(name), listener);
  }

  onApplicationShutdown(): void {
    this.subscriber.link.close();
    const pending = this.lastUsers.flatMap((finish) => finish() ?? []);
    // The app does not wait for this, since a call may never end. No socket or timer of it keeps the process alive.
    if (pending.length === 0) this.link.close();
    else void Promise.all(pending).then(() => this.link.close());
  }

  private async send<Result>(
    what: string,
    command: (client: RedisClient) => Promise<Result>,
  ): Promise<Result> {
    const { client } = this.link;
    if (client === undefined) throw new Error('Redis is unavailable.');
    try {
      const result = await command(client);
      this.refused.passed(what);
      return result;
    } catch (error) {
      if (client !== this.link.client) throw error;
      const code = replyCodeOf(error);
      if (code === undefined) this.link.fail(reasonOf(error));
      else if (WRONG_SERVER.has(code)) this.link.replace(client, reasonOf(error));
      else this.refused.add(what, error as Error);
      throw error;
    }
  }

  private async check(client: RedisClient): Promise<void> {
    if (isCluster(client)) await this.checkPrimaries(client);
    try {
      // A replica and a full server both answer PING. They refuse this write, which stores nothing: the key never exists.
      await client.set(`${this.prefix}:probe`, '', 'XX');
      this.refused.passed(WRITES);
    } catch (error) {
      const code = replyCodeOf(error);
      if (code === undefined || WRONG_SERVER.has(code)) throw error;
      // An app that only sends evictions needs no right to write.
      if (code !== 'NOPERM') this.refused.add(WRITES, error as Error);
    }
    this.refused.forgetOld();
    this.answered.next();
  }

  private async checkPrimaries(cluster: Cluster): Promise<void> {
    const primaries = cluster.nodes('master');
    for (const node of primaries.filter((each) => !this.primaries.has(each))) {
      this.primaries.add(node);
      // ioredis forgets a node whose connection ends, and the others would pass for the whole cluster.
      const address = `${node.options.host}:${node.options.port}`;
      node.once('end', () => this.link.replace(cluster, `the connection to ${address} closed`));
    }
    await Promise.all(primaries.map((node) => node.ping()));
    this.clients.rememberNodesOf(cluster);
  }
}
