-- A network's last allocations, and the chains from which their requests can be rebuilt.
-- Measurements and `changed_since` name the allocation on the air, which need not be the newest.
--
-- `network.allocations` lists them by rising version. Each has its `version`, the `bytes` of its
-- result, and the `id`, `base` and `edits` of the job that solved it.

local function allocations_of(network) return network and network.allocations or {} end

local function newest_allocation(network)
  return allocations_of(network)[#allocations_of(network)]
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

-- Delete a chain, unless `network` (nil once deleted), an allocation or a running job is on it.
local function release_chain(base, network)
  if network and base_of(last_job(network)) == base then return end
  for _, allocation in ipairs(allocations_of(network)) do
    if keeps_chain(network, allocation) and base_of(allocation) == base then return end
  end
  for _, job in ipairs(running_jobs()) do
    if base_of(job) == base then return end
  end
  write('UNLINK', key('edits', base), unpack(body_keys(base)))
end

-- Set a network's share of two totals. `allocations` is the newest allocation with the warm start,
-- and `history` is the older ones, which the sweep may drop for room.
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

-- Save a network and count what its allocations take. A chain that the network has left counts
-- with the newest allocation that is on it. The current chain counts as the network's own bytes.
local function save_network(network)
  local allocations, counted = allocations_of(network), {[base_of(last_job(network))] = true}
  local newest, history = network.start_bytes or 0, 0
  for at = #allocations, 1, -1 do
    local bytes, base = allocations[at].bytes, base_of(allocations[at])
    if keeps_chain(network, allocations[at]) and not counted[base] then
      counted[base] = true
      for _, body in ipairs(body_keys(base)) do bytes = bytes + redis.call('STRLEN', body) end
    end
    if at == #allocations then newest = newest + bytes else history = history + bytes end
  end
  set_allocation_bytes(network, newest, history)
  save('network', network.name, network)
end

local function forget_oldest_allocation(network)
  local oldest = table.remove(network.allocations, 1)
  network.forgotten_version = math.max(network.forgotten_version or 0, oldest.version)
  write('UNLINK', result_key(network, oldest))
  if keeps_chain(network, oldest) then release_chain(base_of(oldest), network) end
end

-- A result that a later version's has overtaken is remembered too: its client may have used it.
local function remember_allocation(network, job, result, warm_start)
  local allocation = {
    version = job.network.version, id = job.id, base = job.base, edits = job.edits,
    bytes = result.bytes,
  }
  network.allocations = allocations_of(network)
  table.insert(network.allocations, allocation)
  table.sort(network.allocations, function(a, b) return a.version < b.version end)
  write('COPY', key('result', job.id), result_key(network, allocation), 'REPLACE')
  if #network.allocations > ALLOCATIONS_KEPT then forget_oldest_allocation(network) end
  if allocation == newest_allocation(network) then
    network.solved_version = allocation.version
    if warm_start then
      write_blob(key('start', network.name), warm_start)
      network.start_bytes = warm_start.bytes
    end
    write('PUBLISH', EVENTS, 'network:' .. network.name)
  end
end

-- The newest allocation's version, key and size, and its result if that is small.
local function read_allocation(args)
  local network = find_network(args.name)
  local newest = newest_allocation(network)
  if not newest or newest.version <= args.after then return nil end
  local name = result_key(network, newest)
  return {newest.version, name, newest.bytes, newest.bytes <= LUA_BYTES and redis.call('GET', name)}
end

-- Where to find the allocation of `args.version`, or the newest, and its chain. If it is not
-- known, what is needed to say why.
local function read_past_allocation(args)
  local network = find_network(args.name)
  local wanted, known = args.version or network.solved_version, nil
  for _, allocation in ipairs(allocations_of(network)) do
    if allocation.version == wanted then
      return cjson.encode({
        version = wanted, job = allocation.id, result_key = result_key(network, allocation),
        chain = keeps_chain(network, allocation) and chain_of(allocation) or nil,
        result_bytes = allocation.bytes,
        bytes = network.bytes + allocation.bytes,  -- about how much there is to read
      })
    end
    known = known or {}
    table.insert(known, allocation.version)
  end
  return cjson.encode({
    known = known, newest_version = network.version,
    forgotten_version = network.forgotten_version or network.first_version - 1,
  })
end
