-- Takes or rejects one offer, and gives the pool as it is afterwards. wire.rs describes the fields and
-- the arguments. This runs for every call, so an offer without changes to other fields does little.
local key, own, state, part, news, margin, seen, takes, notAfter, lifetime = KEYS[1], unpack(ARGV, 1, 9)
local FIRST_CHANGE, WRAP, LISTENING, AMENDED = 10, 2 ^ 48, 108, 97
local STAMP = '^(%d+) (%d+) (%d+) (%d+)$'

local clock = redis.call('TIME')
local now = clock[1] .. (#clock[2] == 6 and clock[2] or string.sub('00000' .. clock[2], -6))
local flat = redis.call('HGETALL', key)
local stamp, ownState, listeners
for i = 1, #flat, 2 do
  if flat[i] == 'stamp' then
    stamp = flat[i + 1]
  elseif flat[i] == own then
    ownState, flat[i + 1] = string.byte(flat[i + 1]), ''
  else
    listeners = listeners or string.byte(flat[i + 1]) == LISTENING
  end
end
local epoch, version, barriers, taken = string.match(stamp or '', STAMP)
if not epoch then
  stamp, epoch, version, barriers, taken, lifetime = now .. ' 0 0 0', now, 0, 0, 0, '60000'
end

local outcome = 'accepted'
-- Both times have sixteen digits.
if notAfter ~= '' and now > notAfter then
  outcome = 'rejected'
elseif margin ~= 'any' and stamp ~= seen then
  local seenEpoch, seenVersion, seenBarriers, seenTaken = string.match(seen, STAMP)
  if margin == 'none' or seenEpoch ~= epoch or seenBarriers ~= barriers or version - seenVersion < 0 then
    outcome = 'rejected'
  elseif (taken - seenTaken) % WRAP - margin > 0 then
    outcome = 'rejected'
  end
end

local isBarrier = news == 'barrier' or news == 'entry' or not ownState or ownState == AMENDED
local told = {}
-- Gives the number of those who hear it. They cannot look before this script has ended.
local function tell(member)
  told[member] = told[member] or redis.call('PUBLISH', 'rph:1:server:' .. member, string.match(key, '{(.*)}'))
  return told[member]
end

for i = FIRST_CHANGE, #ARGV, 4 do
  local kind, other, before = ARGV[i], ARGV[i + 1], ARGV[i + 2]
  if outcome == 'accepted' and kind == 'amend' then
    isBarrier = true
    if (string.match(redis.call('HGET', key, 'server ' .. other) or '', '^. (%d+ .*)$') or '') ~= before then
      outcome = 'rejected'
    end
  elseif outcome == 'accepted' and kind == 'order' and tell(other) == 0 then
    outcome = 'deaf ' .. other
  end
end

if outcome == 'accepted' then
  local hasChanged = isBarrier or news ~= 'none' or #ARGV >= FIRST_CHANGE
  if news == 'fit' and stamp == seen and not isBarrier and #ARGV < FIRST_CHANGE then
    outcome = 'brief'
  end
  if hasChanged then
    stamp = string.format('%s %d %d %d', epoch, version + 1, barriers + (isBarrier and 1 or 0), (taken + takes) % WRAP)
  end
  -- A store that is out of memory, or a replica, refuses the first write. So it never takes half an offer.
  redis.call('HSET', key, 'stamp', stamp, own, state .. now .. ' ' .. part)
  if lifetime ~= '' then
    redis.call('PEXPIRE', key, lifetime)
  end
  for i = FIRST_CHANGE, #ARGV, 4 do
    local kind, other, name, text = ARGV[i], ARGV[i + 1], ARGV[i + 2], ARGV[i + 3]
    if kind == 'discard' then
      redis.call('HDEL', key, 'letter ' .. other .. ' ' .. name)
    elseif kind == 'amend' and text == '' then
      redis.call('HDEL', key, 'server ' .. other)
    elseif kind == 'amend' then
      redis.call('HSET', key, 'server ' .. other, 'a ' .. text)
    elseif redis.call('HEXISTS', key, 'server ' .. other) == 1 then
      redis.call('HSET', key, 'letter ' .. other .. ' ' .. name, text)
    end
    if kind ~= 'discard' then
      tell(other)
    end
  end
  for i = 1, (news == 'entry' or hasChanged and listeners) and #flat or 0, 2 do
    local member = flat[i] ~= own and string.match(flat[i], '^server (.*)$')
    if member and (news == 'entry' or string.byte(flat[i + 1]) == LISTENING) then
      tell(member)
    end
  end
  if #ARGV >= FIRST_CHANGE then
    flat = redis.call('HGETALL', key)
  end
end
return outcome .. '\n' .. now .. '\n' .. stamp .. '\n' .. (outcome == 'brief' and '' or table.concat(flat, '\n'))
