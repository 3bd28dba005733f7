-- What a network remembers of its solved versions: the last allocations, with the chains from
-- which their requests can be rebuilt, and a longer history of a few figures for each.
-- Measurements and `changed_since` name the allocation on the air, which need not be the newest.
--
-- An allocation has its `version`, when it was `solved_at`, the `bytes` of its result, and the
-- `id`, `base` and `edits` of the job that solved it. A busy network has thousands, so they are in
-- a sorted set by version. Its record has only the `newest`, and any `allocations` of format 3.

local FORGOTTEN_AT_ONCE = 16  -- bounds the time that a change spends on those of an earlier burst

-- The first `limit` allocations from a version on, or all, without one that this script has added.
local function allocations_from(network, version, limit)
  local found, from = {}, math.max(version, network.forgotten_version + 1)
  for _, allocation in ipairs(network.allocations or {}) do
    if allocation.version >= version then table.insert(found, allocation) end
  end
  for _, text in ipairs(redis.call(
    'ZRANGE', key('allocations', network.name), from, '+inf', 'BYSCORE', 'LIMIT', 0, limit or -1
  )) do table.insert(found, cjson.decode(text)) end
  table.sort(found, function(a, b) return a.version < b.version end)
  return found
end

local function first_allocation(network, version) return allocations_from(network, version, 1)[1] end

local function allocation_of(job)
  return {version = job.network.version, id = job.id, base = job.base, edits = job.edits}
end

local function result_key(network, allocation)
  return allocation.under_name and key('allocation', network.name) or key('solved', allocation.id)
end

-- A PUT replaces the network, so the requests from before it are of no further use.
local function keeps_chain(network, allocation) return allocation.version >= network.put_version end

local function body_keys(base)
  local keys = {key('body', base)}
  for _, id in ipairs(redis.call('LRANGE', key('edits', base), 0, -1)) do
    table.insert(keys, key('body', id))
  end
  return keys
end

local function chain_bytes(base)
  local bytes = 0
  for _, body in ipairs(body_keys(base)) do bytes = bytes + redis.call('STRLEN', body) end
  return bytes
end

-- `kept_bytes` counts results, history items, and the chains that the network has left.
local function keep_bytes(network, bytes) network.kept_bytes = network.kept_bytes + bytes end

-- Delete an allocation's chain, unless `network` (nil once deleted), another of its allocations or
-- a running job is on it.
local function release_chain(allocation, network)
  local base = base_of(allocation)
  if network then
    if base_of(last_job(network)) == base then return end
    local other = first_allocation(network, allocation.version - (allocation.edits or 0))
    if other and keeps_chain(network, other) and base_of(other) == base then return end
  end
  for _, job in ipairs(running_jobs()) do
    if base_of(job) == base then return end
  end
  if network then keep_bytes(network, -chain_bytes(base)) end
  write('UNLINK', key('edits', base), unpack(body_keys(base)))
end

local function release_chains(allocations, network)
  local by_base = {}
  for _, allocation in ipairs(allocations) do by_base[base_of(allocation)] = allocation end
  for _, allocation in pairs(by_base) do release_chain(allocation, network) end
end

-- Set a network's share of two totals. `allocations` is the newest allocation with the warm start,
-- and `history` is all that is older, which the sweep may drop for room.
local function set_allocation_bytes(network, newest, history)
  add('bytes:allocations', newest - (network.allocation_bytes or 0))
  add('bytes:history', history - (network.history_bytes or 0))
  if history > 0 then
    write('ZADD', key('histories'), history, network.name)
  elseif (network.history_bytes or 0) > 0 then
    write('ZREM', key('histories'), network.name)
  end
  network.allocation_bytes, network.history_bytes = newest, history
end

-- Save a network and count what it keeps. The current chain counts as the network's own bytes.
local function save_network(network)
  local newest = network.newest
  local needed = newest and newest.bytes or 0
  if newest and keeps_chain(network, newest) and base_of(newest) ~= base_of(last_job(network)) then
    needed = needed + chain_bytes(base_of(newest))
  end
  local older = math.max(network.kept_bytes - needed, 0)
  set_allocation_bytes(network, needed + (network.start_bytes or 0), older)
  save('network', network.name, network)
end

local function forget_oldest_allocation(network)
  local oldest, of_format_3 = first_allocation(network, 0), network.allocations or {}
  if oldest == of_format_3[1] then table.remove(of_format_3, 1) end
  network.forgotten_version = math.max(network.forgotten_version, oldest.version)
  network.remembered = network.remembered - 1
  keep_bytes(network, -oldest.bytes)
  write('ZREMRANGEBYSCORE', key('allocations', network.name), '-inf', oldest.version)
  write('UNLINK', result_key(network, oldest))
  if keeps_chain(network, oldest) then release_chain(oldest, network) end
end

-- Forget allocations that are not among the last few, and were replaced over `keep_s` ago.
local function forget_old_allocations(network, keep_s)
  for _ = 1, math.min(network.remembered - ALLOCATIONS_KEPT, FORGOTTEN_AT_ONCE) do
    local successor = allocations_from(network, 0, 2)[2]
    if now - (successor.solved_at or 0) < 1000 * keep_s then return end
    forget_oldest_allocation(network)
  end
end

-- Whether there was one. Those that this script has forgotten before must be `skipped`.
local function forget_oldest_item(network, skipped)
  local history = key('history', network.name)
  local oldest = redis.call('ZRANGE', history, skipped, skipped)[1]
  if not oldest then return false end
  keep_bytes(network, -#oldest)
  write('ZREM', history, oldest)
  return true
end

-- `item` is a JSON object from the worker, which is kept as text beside the version and the time.
local function add_to_history(network, version, item)
  local history = key('history', network.name)
  local text = string.format('[%d,%d,%s]', version, now, item)
  if redis.call('ZCARD', history) >= HISTORY_KEPT then forget_oldest_item(network, 0) end
  keep_bytes(network, #text)
  write('ZADD', history, version, text)
end

-- A result that a later version's has overtaken is remembered too: its client may have used it.
-- Returns whether the job's chain is now needed for it.
local function remember_allocation(network, job, solved)
  local allocation = allocation_of(job)
  if solved.history_item then add_to_history(network, allocation.version, solved.history_item) end
  if allocation.version <= network.forgotten_version then return false end
  allocation.bytes, allocation.solved_at = solved.result.bytes, now
  network.remembered = network.remembered + 1
  keep_bytes(network, allocation.bytes)
  write('ZADD', key('allocations', network.name), allocation.version, cjson.encode(allocation))
  write('COPY', key('result', job.id), result_key(network, allocation), 'REPLACE')
  if allocation.version > (network.solved_version or 0) then
    network.newest, network.solved_version = allocation, allocation.version
    if solved.warm_start then
      write_blob(key('start', network.name), solved.warm_start)
      network.start_bytes = solved.warm_start.bytes
    end
    write('PUBLISH', EVENTS, 'network:' .. network.name)
  end
  return keeps_chain(network, allocation)
end

-- The newest allocation's version, key and size, and its result if that is small.
local function read_allocation(args)
  local network = find_network(args.name)
  local newest = network.newest
  if not newest or newest.version <= args.after then return nil end
  local name = result_key(network, newest)
  return {newest.version, name, newest.bytes, newest.bytes <= LUA_BYTES and redis.call('GET', name)}
end

-- Where to find the allocation of `args.version`, or the newest, and its chain. If it is not
-- known, what is needed to say why.
local function read_past_allocation(args)
  local network = find_network(args.name)
  local wanted = args.version or network.solved_version
  local allocation = wanted and first_allocation(network, wanted)
  if allocation and allocation.version == wanted then
    return cjson.encode({
      version = wanted, job = allocation.id, result_key = result_key(network, allocation),
      chain = keeps_chain(network, allocation) and chain_of(allocation) or nil,
      result_bytes = allocation.bytes,
      bytes = network.bytes + allocation.bytes,  -- about how much there is to read
    })
  end
  local known = allocations_from(network, 0)
  for at, each in ipairs(known) do known[at] = each.version end
  return cjson.encode({
    known = known[1] and known, newest_version = network.version,
    forgotten_version = network.forgotten_version,
    for_room = network.forgotten_for_room == network.forgotten_version,
  })
end

local function history_before(name, version, limit)
  local from = version and string.format('(%d', version) or '+inf'
  return redis.call('ZRANGE', key('history', name), from, '-inf', 'BYSCORE', 'REV', 'LIMIT', 0, limit)
end

local function read_history(args)
  find_network(args.name)
  return history_before(args.name, args.before, args.limit)
end

-- Of the first `args.limit` networks, each one's name and its newest item.
local function list_newest_items(args)
  local found = {}
  for _, name in ipairs(redis.call('ZRANGE', key('networks'), 0, args.limit - 1)) do
    local newest = history_before(name, nil, 1)[1]
    if newest then table.insert(found, {name, newest}) end
  end
  return found
end
