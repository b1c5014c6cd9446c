import { WINDOW_STEPS } from '../aspects/rate-limit/quota.js';

/**
 * `Quota.take` as one atomic step, on the server's clock, so that neither a race nor a process with a wrong clock
 * can exceed the limit. The arguments are limit, per, burst (0 for none) and maxWait. It gives the wait.
 */
export const TAKE_SCRIPT = `
local limit, per, burst, maxWait = tonumber(ARGV[1]), tonumber(ARGV[2]), tonumber(ARGV[3]), tonumber(ARGV[4])
local clock = redis.call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)

local stored = {}
for word in string.gmatch(redis.call('GET', KEYS[1]) or '', '%S+') do stored[#stored + 1] = tonumber(word) end

local function save(numbers, lifetime)
  for i, number in ipairs(numbers) do numbers[i] = string.format('%.17g', number) end
  redis.call('SET', KEYS[1], table.concat(numbers, ' '), 'PX', string.format('%.0f', math.ceil(lifetime)))
end

if burst > 0 then
  local debt = math.max(0, (stored[1] or 0) - math.max(0, now - (stored[2] or now)) * limit) + per
  local wait = math.max(0, math.ceil((debt - burst * per) / limit))
  if wait <= maxWait then save({ debt, now }, debt / limit) end
  return wait
end

local runs, used = {}, 0
for i = 1, #stored - 1, 2 do
  if stored[i] + per > now then
    runs[#runs + 1] = stored[i]
    runs[#runs + 1] = stored[i + 1]
    used = used + stored[i + 1]
  end
end

local wait, index = 0, 1
while used >= limit do
  wait = math.ceil(runs[index] + per - now)
  used = used - runs[index + 1]
  index = index + 2
end
if wait > maxWait then return wait end

local turn, last = now + wait, #runs - 1
local step = limit > ${WINDOW_STEPS} and per / ${WINDOW_STEPS} or 1
if last > 0 and math.floor(turn / step) <= math.floor(runs[last] / step) then
  runs[last] = math.max(turn, runs[last])
  runs[last + 1] = runs[last + 1] + 1
else
  runs[last + 2] = turn
  runs[last + 3] = 1
end
save(runs, runs[#runs - 1] + per - now)
return wait
`;
