import type { RedisScript } from './redis-connection.js';

/** A waiter that has not asked again for this long, or for its lease if that is shorter, counts as dead. */
const LONGEST_PLACE = 3000;
/** How long a free lock's last token is kept after the clock has passed it, in case the clock is set back. */
const TOKEN_KEPT = 60_000;

// One hash for each lock, on the server's clock: `owner`, `until`, `token`, and a queue from `head` to `tail`, in
// which `place:<n>` is a waiter and `waiter:<owner>` is "<n> <until>".
const READ = `
local key, owner = KEYS[1], ARGV[1]
local clock = redis.call('TIME')
local micros = clock[1] * 1000000 + clock[2]
local now = (micros - micros % 1000) / 1000
local state = redis.call('HMGET', key, 'owner', 'until', 'token', 'head', 'tail')
local heldUntil = state[1] and state[2] + 0 or 0
local holder = heldUntil > now and state[1]
local token, head, tail = (state[3] or 0) + 0, (state[4] or 1) + 0, (state[5] or 0) + 0
`;

const whole = (number: string): string => `string.format('%d', ${number})`;

const keepUntil = (time: string): string =>
  `redis.call('PEXPIRE', key, ${whole(`math.max(${time}, token / 1000) - now + ${TOKEN_KEPT}`)})`;

const GRANT = `
if not holder then token = math.max(micros, token + 1, ARGV[4] + 1) end
redis.call('HSET', key, 'owner', owner, 'until', ${whole('now + lease')}, 'token', ${whole('token')})
${keepUntil('now + lease')}
return token
`;

// Lua makes a script's functions anew at each run, so a lock without waiters is served before these.
const QUEUE = `
local function placeOf(waiter)
  local place, due = string.match(redis.call('HGET', key, 'waiter:' .. waiter) or '', '(%d+) (%d+)')
  return place, tonumber(due)
end
local function dequeue(waiter)
  local place = placeOf(waiter)
  if place then redis.call('HDEL', key, 'place:' .. place, 'waiter:' .. waiter) end
end
local function firstWaiter()
  local start, first, due = head
  while head <= tail and not first do
    local waiter = redis.call('HGET', key, 'place:' .. ${whole('head')})
    if waiter then due = select(2, placeOf(waiter)) end
    if waiter and due > now then
      first = waiter
    else
      if waiter then dequeue(waiter) end
      head = head + 1
    end
  end
  if head ~= start then redis.call('HSET', key, 'head', ${whole('head')}) end
  return first, due
end
`;

/**
 * Takes the owner, the channel, the lease, and the highest token that the process has seen. Gives the token, or else
 * minus the wait. A token is at least the clock's microseconds, so tokens still grow when the hash has been lost.
 */
export const ACQUIRE: RedisScript = {
  name: 'the script that takes a lock',
  lua: `${READ}
local lease = ARGV[3] + 0
if not holder and head > tail then ${GRANT} end
${QUEUE}
local first, firstDue = firstWaiter()
if holder == owner or (not holder and (first or owner) == owner) then
  if first == owner then dequeue(owner) end
  ${GRANT}
end

local patience = math.min(lease, ${LONGEST_PLACE})
local place = placeOf(owner)
if not place then
  place = ${whole('tail + 1')}
  redis.call('HSET', key, 'tail', place, 'place:' .. place, owner)
end
redis.call('HSET', key, 'waiter:' .. owner, place .. ' ' .. ${whole('now + patience')})
${keepUntil('math.max(heldUntil, now)')}
if not holder then redis.pcall('PUBLISH', ARGV[2], first) end
return -math.ceil(math.min(patience / 3, (holder and heldUntil or firstDue) - now))
`,
};

/** Takes the owner and the lease. */
export const RENEW_LOCK: RedisScript = {
  name: 'the script that renews a lock',
  lua: `${READ}
if holder ~= owner then return 0 end
redis.call('HSET', key, 'until', ${whole('now + ARGV[2]')})
${keepUntil('now + ARGV[2]')}
return 1
`,
};

/** Takes the owner and the channel. */
export const RELEASE_LOCK: RedisScript = {
  name: 'the script that releases a lock',
  lua: `${READ}
if state[1] == owner then redis.call('HDEL', key, 'owner', 'until') end
if head > tail then return holder == owner and 1 or 0 end
${QUEUE}
if state[1] ~= owner then dequeue(owner) end
if not holder or holder == owner then
  local first = firstWaiter()
  if first then redis.pcall('PUBLISH', ARGV[2], first) end
end
return holder == owner and 1 or 0
`,
};
