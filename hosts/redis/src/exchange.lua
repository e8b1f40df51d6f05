-- Takes or rejects one offer, and gives the pool as it is afterwards. wire.rs describes the fields.
local key = KEYS[1]
local pool, member, part, flags, condition, seen, takes, notAfter, lifetime = unpack(ARGV, 1, 9)
local FIRST_CHANGE, WRAP = 10, 2 ^ 48

local clock = redis.call('TIME')
local now = string.format('%s%06d', clock[1], clock[2])
local flat, fields = redis.call('HGETALL', key), {}
for i = 1, #flat, 2 do
  fields[flat[i]] = flat[i + 1]
end

local function readStamp(text)
  local epoch, version, barriers, taken = string.match(text or '', '^(%d+) (%d+) (%d+) (%d+)$')
  return epoch or now, tonumber(version) or 0, tonumber(barriers) or 0, tonumber(taken) or 0
end

-- Gives the beat, the state and the part.
local function readRecord(text)
  return string.match(text or '', '^(%d+) (%a) (.*)$')
end

local epoch, version, barriers, taken = readStamp(fields.stamp)
local own, told = 'server ' .. member, { [member] = 1 }

local function stamp()
  return string.format('%s %d %d %d', epoch, version, barriers, taken)
end

local function answer(outcome)
  local lines = { outcome, now }
  fields.stamp, fields[own] = stamp(), nil
  for field, value in pairs(fields) do
    lines[#lines + 1] = field
    lines[#lines + 1] = value
  end
  return table.concat(lines, '\n')
end

-- Gives the number of those who hear it. They cannot look before this script has ended.
local function tell(other)
  told[other] = told[other] or redis.call('PUBLISH', 'rph:1:server:' .. other, pool)
  return told[other]
end

local function holds()
  if notAfter ~= '' and tonumber(now) > tonumber(notAfter) then
    return false
  elseif condition == 'always' then
    return true
  end
  local seenEpoch, seenVersion, seenBarriers, seenTaken = readStamp(seen)
  if not fields.stamp or seenEpoch ~= epoch or version < seenVersion then
    return false
  elseif condition == 'unchanged' then
    return version == seenVersion
  end
  return barriers == seenBarriers and (taken - seenTaken) % WRAP <= tonumber(condition)
end

if not holds() then
  return answer('rejected')
end
for i = FIRST_CHANGE, #ARGV, 4 do
  local kind, other, before = ARGV[i], ARGV[i + 1], ARGV[i + 2]
  if kind == 'amend' then
    local beat, _, text = readRecord(fields['server ' .. other])
    if (beat and beat .. ' ' .. text or '') ~= before then
      return answer('rejected')
    end
  elseif kind == 'order' and tell(other) == 0 then
    return answer('deaf ' .. other)
  end
end

local _, state, oldPart = readRecord(fields[own])
local isEntry = string.find(flags, 'e', 1, true)
local isBarrier = not state or state == 'a' or string.find(flags, 'b', 1, true)
local hasChanged = isBarrier or oldPart ~= part or #ARGV >= FIRST_CHANGE
for i = FIRST_CHANGE, #ARGV, 4 do
  isBarrier = isBarrier or ARGV[i] == 'amend'
end
if hasChanged then
  version, barriers, taken = version + 1, barriers + (isBarrier and 1 or 0), (taken + takes) % WRAP
end
-- A store that is out of memory, or a replica, refuses the first write. So it never takes half an offer.
local ownState = string.find(flags, 'l', 1, true) and ' l ' or ' q '
redis.call('HSET', key, 'stamp', stamp(), own, now .. ownState .. part)
redis.call('PEXPIRE', key, lifetime)

local function write(field, value)
  fields[field] = value
  if value then
    redis.call('HSET', key, field, value)
  else
    redis.call('HDEL', key, field)
  end
end

for i = FIRST_CHANGE, #ARGV, 4 do
  local kind, other, name, text = ARGV[i], ARGV[i + 1], ARGV[i + 2], ARGV[i + 3]
  if kind == 'amend' then
    write('server ' .. other, text ~= '' and string.gsub(text, ' ', ' a ', 1) or nil)
    tell(other)
  elseif kind == 'discard' then
    write('letter ' .. other .. ' ' .. name, nil)
  elseif fields['server ' .. other] then
    write('letter ' .. other .. ' ' .. name, text)
    tell(other)
  end
end
if hasChanged then
  for field, value in pairs(fields) do
    if field ~= own and string.sub(field, 1, 7) == 'server ' and (isEntry or string.find(value, '^%d+ l')) then
      tell(string.sub(field, 8))
    end
  end
end
return answer('accepted')
