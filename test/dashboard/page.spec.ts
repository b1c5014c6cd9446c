import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Injectable } from '@nestjs/common';
import { APP_GUARD } from '@nestjs/core';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { Experiment } from 'nestjs-weft/experiments';
import { PluginsModule } from 'nestjs-weft/plugins';
import type { BrowserContextOptions, Locator, Page } from 'playwright-core';
import { describeWithChromium, useBrowser } from '../support/browser.js';
import { eventually } from '../support/network.js';
import { describeWithPostgres, PostgresServer } from '../support/postgres.js';
import { serve, Shop, SignIn } from './app.js';

const MARKUP = '<img src=x onerror="alert(1)"><b>bold</b>';

const card = (page: Page, name: string) => page.getByRole('region', { name, exact: true });
const button = (within: Page | Locator, name: string) => within.getByRole('button', { name, exact: true });
const follow = (page: Page, name: string) => page.getByRole('link', { name, exact: true }).click();

function shows(place: Locator, text: string | RegExp) {
  return eventually(async () => expect((await place.innerText()).replace(/\s+/g, ' ')).toMatch(text));
}

/** Opens an action's dialog, and confirms it with a reason. */
async function act(page: Page, name: string, reason: string, fill?: (dialog: Locator) => Promise<unknown>) {
  await button(page, name).click();
  const dialog = page.getByRole('dialog');
  await fill?.(dialog);
  await dialog.getByLabel('Reason').fill(reason);
  await dialog.getByLabel('Reason').press('Enter');
  return dialog;
}

async function done(dialog: Promise<Locator>) {
  await (await dialog).waitFor({ state: 'detached' });
}

describeWithChromium('the dashboard in a browser', () => {
  const newPage = useBrowser();
  let faults: string[];
  beforeEach(() => void (faults = []));
  afterEach(() => expect(faults).toEqual([]));

  /** Every test also fails on a script error, a breach of the security policy, or a request to elsewhere. */
  async function open(url: string, role?: string, options?: BrowserContextOptions) {
    const page = await newPage(options);
    const { origin } = new URL(url);
    page.on('pageerror', (error) => faults.push(error.message));
    page.on('console', (line) => /Content.Security.Policy/i.test(line.text()) && faults.push(line.text()));
    page.on('request', (request) => request.url().startsWith(`${origin}/`) || faults.push(request.url()));
    if (role) await page.context().addCookies([{ name: 'session', value: role, url: origin }]);
    await page.goto(url);
    return Object.assign(page, { main: page.getByRole('main') });
  }

  test('takes a bearer token behind a global guard, keeps it over a reload, and gives it up', async () => {
    const { origin } = await serve({
      adapter: new FastifyAdapter(),
      options: { guards: [], dashboard: 'admin/weft', path: false },
      providers: [Shop, { provide: APP_GUARD, useClass: SignIn }],
    });
    const page = await open(`${origin}/admin/weft/`);
    const signIn = async (token: string) => {
      await page.getByLabel('Bearer token').fill(token);
      await button(page, 'Sign in').click();
    };
    await signIn('stranger');
    await shows(page.getByRole('alert'), 'did not accept this token');
    await signIn('customer');
    await shows(page.getByRole('alert'), 'None of your roles may read');
    await signIn(' Bearer operator ');
    await shows(page.main, 'pricing');
    await page.reload();
    await follow(page, 'pricing');
    await done(act(page, 'Kill', 'with a token'));
    await shows(page.main, 'Killed. Every call goes to the control');
    await follow(page, 'Sign out');
    await shows(page.main, /^Sign in/);
    expect(await page.evaluate('sessionStorage.length')).toBe(0);
  });

  test('follows real calls by itself: traffic, the verdict, and effects over time', async () => {
    const { origin, start, visit } = await serve();
    await start('pricing');
    const page = await open(`${origin}/weft#/experiments/pricing`, 'viewer');
    await shows(card(page, 'Effects'), 'No users yet');
    const cheap = visit('price', 0, 400);
    await shows(
      card(page, 'Traffic by trial'),
      new RegExp(`400 users.* control ${400 - cheap} .* cheap ${cheap} `),
    );
    await shows(card(page, 'Verdict'), /Better cheap: It raises purchase/);
    await shows(card(page, 'purchase'), /\+[56]\d\S* pp \+\d\S* pp to \+\d\S* pp Better/);

    await card(page, 'purchase').getByRole('figure').press('ArrowLeft');
    await shows(card(page, 'purchase').locator('figcaption'), /: cheap \+[56]\d\S* pp \(\+/);
    await follow(page, 'Experiments');
    await shows(page.getByRole('row', { name: /pricing/ }), /Running.* 100% 400 Better/);
    await page.getByLabel('Find an experiment').fill('RANK');
    await shows(page.locator('tbody'), /^ranking(?!.*rewrite)/);
  });

  test('shows a ramp, changes its traffic within the stage, and keeps the verdict once the trial is shipped', async () => {
    const { origin, start, visit, govern } = await serve();
    await start('ranking');
    visit('rank', 0, 600);
    const page = await open(`${origin}/weft#/experiments/ranking`, 'operator');
    await shows(card(page, 'Ramp'), /Stage 1 of 2 50% 1 h 100% only cheap Waiting for the end of the hold/);
    await shows(card(page, 'Guardrails'), 'errors cheap Holds Roll back');
    await done(act(page, 'Change traffic', 'none', (dialog) => dialog.getByLabel('in percent').fill('0')));
    await shows(card(page, 'Ramp'), 'Traffic is set to 0%');
    expect(visit('rank', 600, 700)).toBe(0);

    const configuration = { select: { mode: 'split', weights: { cheap: 1 } }, rampStage: 2 };
    await govern((it) => it.createVersion('ranking', { configuration, changeDescription: 'ship' }));
    visit('rank', 700, 710);
    await shows(card(page, 'Traffic by trial'), '10 users');
    await shows(card(page, 'Verdict'), /Better.*are of phase 1/);
    await follow(page, '1');
    await shows(card(page, 'Traffic by trial'), /\d{3} users/);
  });

  test('shows equal shadow mismatches once, and tells a result from an error', async () => {
    @Injectable()
    class Rewritten {
      @Experiment('rewrite', { trials: { next: 'next' }, shadow: {} })
      run(_product: string) {}
      next(product: string) {
        if (product === 'vase') throw new Error('broken');
        return 1;
      }
    }
    const { origin, app, start } = await serve({ providers: [Rewritten] });
    await start('rewrite');
    for (const product of ['lamp', 'vase', 'lamp']) app.get(Rewritten).run(product);
    const page = await open(`${origin}/weft#/experiments/rewrite/shadow`, 'viewer');
    const mismatches = card(page, 'Latest mismatches of next').getByRole('listitem');
    await shows(
      mismatches.filter({ hasText: 'lamp' }),
      /2 times.*Control returned \S*undefined\S* next returned 1$/,
    );
    await shows(mismatches.filter({ hasText: 'vase' }), /next threw .*broken/);
    expect(await mismatches.count()).toBe(2);
  });

  test('says that a slower trial’s latency is no part of its verdict', async () => {
    const { origin, start, visit } = await serve();
    await start('pricing');
    visit('price', 0, 400);
    const page = await open(`${origin}/weft`, 'viewer');
    // Real latencies differ by chance.
    await page.route('**/views/results*', async (route) => {
      const json = await (await route.fetch()).json();
      for (const each of json.results.comparisons) if (each.metric === 'latency') each.verdict = 'worse';
      await route.fulfill({ json });
    });
    await follow(page, 'pricing');
    await shows(card(page, 'latency'), /Worse .*towards the verdict only when it breaches a guardrail/);
    expect(await card(page, 'purchase').innerText()).not.toContain('towards the verdict');
    await page.unrouteAll({ behavior: 'ignoreErrors' });
  });

  test('lets an operator make every change, each with its reason in the audit log', async () => {
    const { origin, visit, govern } = await serve();
    const page = await open(`${origin}/weft#/experiments/pricing/versions`, 'operator');
    const heading = page.locator('main > header');
    await shows(page.main, 'No stored versions');
    await done(act(page, 'Change state', 'submit'));
    await done(act(page, 'Approve', 'consent'));
    await shows(heading, 'pricing Approved');
    await done(act(page, 'Change state', 'start'));
    await shows(heading, 'pricing Running');
    await done(
      act(page, 'Change traffic', 'all cheap', (dialog) =>
        dialog.getByLabel('control', { exact: true }).fill('0'),
      ),
    );
    expect(visit('price', 0, 20)).toBe(20);
    await shows(heading, 'Version 1');
    await shows(card(page, 'Changes in version 1'), /select .*"cheap":1/);
    await done(act(page, 'Change traffic', 'less', (dialog) => dialog.getByLabel('in percent').fill('12.5')));
    await shows(card(page, 'Changes in version 2'), 'select.traffic 100 12.5');
    await shows(heading, 'Version 2');
    await done(act(page, 'Restore version 1', 'more again'));
    await shows(heading, 'Version 3');
    await page.getByLabel('Compared with').selectOption('1');
    await shows(card(page, 'Changes in version 3'), 'No difference');
    await done(act(page, 'Kill', 'stop cheap', (dialog) => dialog.getByLabel('Trial').selectOption('cheap')));
    expect(visit('price', 0, 20)).toBe(0);
    await done(act(page, 'Revive', 'mended'));
    expect(visit('price', 0, 20)).toBe(20);
    await done(act(page, 'New version', 'as in code', (dialog) => dialog.getByLabel('as JSON').fill('{}')));
    await done(act(page, 'Roll back', 'enough'));
    expect(visit('price', 0, 20)).toBe(0);

    const { entries } = await govern((it) => it.audit('pricing'));
    expect(new Set(entries.map(({ actor }) => actor))).toEqual(new Set(['the operator']));
    expect(entries.map(({ action, reason }) => `${action}: ${reason}`).join(', ')).toBe(
      'transition: submit, approval: consent, transition: consent, transition: start, version: all cheap, ' +
        'version: less, rollback: more again, kill: stop cheap, revive: mended, version: as in code, transition: enough',
    );
    await follow(page, 'History');
    await shows(
      card(page, 'History'),
      /Running to Rolled back .* enough .* Killed cheap .* a copy of version 1/,
    );
  });

  test('says why a gate, a policy or another person’s change stands in the way, and keeps what was typed', async () => {
    const { origin, walk, govern } = await serve({
      options: {
        gates: [{ to: 'Approved', type: 'manual', approvals: 2 }],
        policies: [{ type: 'trafficLimit', maxTraffic: 50 }],
      },
    });
    await walk('pricing', 'PendingApproval');
    const page = await open(`${origin}/weft#/experiments/pricing`, 'operator');
    await done(act(page, 'Approve', 'fine'));
    await shows(
      page.main,
      /Pending approval.*Your approval is recorded. The gate \S+ is pending.*Approvals so far: the operator/,
    );

    const dialog = await act(page, 'Change traffic', ' ');
    await shows(dialog, 'Give a reason');
    await dialog.getByLabel('Reason').fill('too much');
    await button(dialog, 'Change traffic').click();
    await shows(dialog.getByRole('alert'), /Policy .*50/);
    const configuration = { select: { mode: 'fixed', trial: 'control' } };
    await govern((it) => it.createVersion('pricing', { configuration, changeDescription: 'meanwhile' }));
    await shows(page.locator('main > header'), 'Version 1');
    await dialog.getByLabel('in percent').fill('10');
    await button(dialog, 'Change traffic').click();
    await shows(dialog.getByRole('alert'), "'pricing' has changed");
    expect(await dialog.getByLabel('Reason').inputValue()).toBe('too much');
  });

  test('shows a viewer every view without a button, and within a narrow, dark screen', async () => {
    const folder = mkdtempSync(join(tmpdir(), 'weft-dashboard-'));
    const manifest = {
      manifestVersion: '1.0',
      main: 'index.cjs',
      services: [],
      plugin: { id: 'acme.tax', name: 'Tax', version: '1.2.3' },
    };
    for (const [name, text] of [
      ['good', JSON.stringify(manifest)],
      ['broken', '{'],
    ] as const) {
      mkdirSync(join(folder, name));
      writeFileSync(join(folder, name, 'plugin.manifest.json'), text);
      writeFileSync(join(folder, name, 'index.cjs'), '');
    }
    const { origin, app, start, visit, govern } = await serve({
      imports: [PluginsModule.forRoot({ paths: [`${folder}/*`] })],
    });
    rmSync(folder, { recursive: true });
    for (const name of ['ranking', 'rewrite']) await start(name);
    for (const changeDescription of ['one', 'x'.repeat(300)]) {
      await govern((it) => it.createVersion('ranking', { configuration: {}, changeDescription }));
    }
    visit('rank', 0, 200);
    const shop = app.get(Shop);
    shop.describe('lamp');
    for (const product of ['a', 'a', 'a', 'b', 'b']) await shop.stock(product);
    await shop.charge().catch(() => undefined);

    const page = await open(`${origin}/weft`, 'viewer', {
      viewport: { width: 340, height: 700 },
      colorScheme: 'dark',
    });
    for (const [route, text] of Object.entries({
      experiments: /ranking.*1 of 2.*rewrite.*1 of 1 shadowed call differed/,
      'experiments/ranking/results': /Traffic by trial.*Ramp.*Guardrails/,
      'experiments/ranking/history': /to Running/,
      'experiments/ranking/versions': /Version 2 In force/,
      'experiments/rewrite/results': /1 call on the process.*serves nobody/,
      'experiments/rewrite/shadow': /Shop.describe.*"lamp".*Control returned "control" dear returned "dear"/,
      runtime: /Shop.charge Open.*Shop.stock 60%.*broken failed to load.*acme.tax.*1\.2\.3/,
      methods: /Shop.stock cache retry/,
    })) {
      await page.goto(`${origin}/weft#/${route}`);
      await shows(page.main, text);
      expect(await page.getByRole('button').count()).toBe(0);
      expect([route, await page.evaluate('document.documentElement.scrollWidth')]).toEqual([route, 340]);
    }
    const background = () => page.evaluate('getComputedStyle(document.body).backgroundColor');
    expect(await background()).toMatch(/^rgb\(\d\d?, /);
    await page.emulateMedia({ colorScheme: 'light' });
    expect(await background()).toMatch(/^rgb\(2\d\d, /);
  });

  test('keeps names and reasons as text, and pages through a long history', async () => {
    const name = `../${MARKUP}?#%`;
    @Injectable()
    class Odd {
      @Experiment(name, { trials: { other: 'other' } })
      run() {}
      other() {}
    }
    const { origin, govern } = await serve({ providers: [Odd] });
    for (let kill = 0; kill < 26; kill++)
      await govern((it) => it.kill(name, { reason: `${kill} ${MARKUP}` }));
    const page = await open(`${origin}/weft`, 'viewer');
    await follow(page, name);
    await shows(page.getByRole('heading', { level: 1 }), name);
    await follow(page, 'History');
    await shows(card(page, 'History').getByRole('listitem').first(), ` 25 ${MARKUP}`);
    await follow(page, 'Next page');
    await shows(card(page, 'History').getByRole('listitem').first(), ` 0 ${MARKUP}`);
    expect(await page.main.locator('img, b').count()).toBe(0);
  });

  test('can be worked by keyboard alone', async () => {
    const { origin, govern } = await serve();
    const page = await open(`${origin}/weft`, 'operator');
    const focused = () => page.evaluate<string>('document.activeElement.textContent');
    async function choose(text: string) {
      await page.getByText(text, { exact: true }).waitFor();
      for (let tabs = 0; tabs < 15 && (await focused()) !== text; tabs++) await page.keyboard.press('Tab');
      await page.keyboard.press('Enter');
    }
    await choose('ranking');
    await choose('Kill');
    await page.getByRole('dialog').waitFor();
    await page.keyboard.press('Escape');
    await page.locator('dialog').waitFor({ state: 'detached' });
    expect(await focused()).toBe('Kill');
    await page.keyboard.press('Enter');
    await page.keyboard.type('by keyboard\n');
    await shows(page.main, 'ranking is killed');
    await eventually(async () => expect(await focused()).toBe('ranking'));
    expect((await govern((it) => it.audit('ranking'))).entries).toMatchObject([{ reason: 'by keyboard' }]);
  });

  test('has empty, loading and error states, and recovers by itself', async () => {
    const { origin } = await serve({ providers: [] });
    const page = await open(`${origin}/weft`, 'viewer');
    await shows(page.main, 'No experiments yet');
    await page.goto(`${origin}/weft#/experiments/gone`);
    await shows(page.getByRole('alert'), "Not found There is no experiment 'gone'");

    let answer!: () => void;
    const held = new Promise<void>((resolve) => (answer = resolve));
    await page.route('**/views/runtime', (route) =>
      held.then(() => route.fulfill({ status: 502, body: 'Proxy' })),
    );
    await follow(page, 'Runtime');
    await page.getByRole('status', { name: 'Loading' }).waitFor();
    answer();
    await shows(page.getByRole('alert'), 'could not be loaded The app answered with status 502');
    await page.unrouteAll();
    await shows(page.main, /No breakers.*No caches.*No plugins/);

    await page.context().setOffline(true);
    await shows(page.main, /The app did not answer. This is the last that was read.*No breakers/);
    await page.context().setOffline(false);
    await page.context().clearCookies();
    await shows(page.main, /^Sign in/);
  });

  describeWithPostgres('on PostgreSQL', () => {
    let postgres: PostgresServer;
    beforeAll(async () => void (postgres = await PostgresServer.start()));
    afterAll(() => postgres?.remove());

    test('says that the database is down, and can still kill on its own node', async () => {
      const { origin, start, visit } = await serve({ options: { database: postgres.url() } });
      await start('pricing');
      await postgres.stop();
      const page = await open(`${origin}/weft`, 'operator');
      await shows(page.main, /database is unavailable.*pricing.*Running.*Results are unavailable/);
      expect(visit('price', 0, 20)).toBeGreaterThan(0);
      await follow(page, 'pricing');
      await shows(await act(page, 'Kill', 'in an outage'), 'took effect on this node, but was not saved');
      expect(visit('price', 0, 20)).toBe(0);
    });
  });
});
