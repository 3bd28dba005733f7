-- Live networks. A version is a job: the two are committed together.

local MAX_TOMBSTONES = 100000

local function find_network(name)
  return load('network', name) or refuse('MISSING', 'No network has this name. PUT it first.')
end

-- `versions` is nil for no condition, and empty for "any, so long as the network exists".
local function check_version(network, versions)
  if not versions then return end
  if not network then refuse('STALE', 'The network does not exist.') end
  for _, version in ipairs(versions) do
    if version == network.version then return end
  end
  if #versions > 0 then
    refuse('STALE', 'The network is at version %d. Read it again.', network.version)
  end
end

local function described(network)
  return {
    name = network.name, version = network.version, solved_version = network.solved_version,
    last_job = last_job(network), bytes = network.bytes, edit_bytes = network.edit_bytes or 0,
  }
end

local function new_network(args)
  if redis.call('ZCARD', key('networks')) >= args.max_networks then
    refuse('LIMIT', 'The service holds its limit of %d networks. Delete one.', args.max_networks)
  end
  local buried = redis.call('ZSCORE', key('tombstones'), args.name)
  local version = tonumber(buried) or total('forgotten_version')
  return {name = args.name, version = version, first_version = version + 1, bytes = 0}
end

-- A change names the job that it was applied `onto`. If its body is an edit, that has a `charge`
-- against the limit on stored bytes.
local function commit(args, body)
  local job = replay(args)
  if job then return shown(job) end
  local network = load('network', args.name)
  check_version(network, args.versions)
  if args.onto and not (network and network.job == args.onto) then
    refuse('STALE', 'The network has changed meanwhile.')
  end
  network = network or new_network(args)
  local growth = args.charge or args.bytes - network.bytes
  if growth > 0 and total('bytes:networks') + growth > args.max_network_bytes then
    refuse('LIMIT', 'Stored networks would exceed their limit of %d bytes. Delete one.',
      args.max_network_bytes)
  end
  local previous = network.job and last_job(network)
  local replaced = previous and previous.status == 'queued' and previous or nil
  check_room(args, replaced)

  -- The new job inherits the place in line, so a stream of changes cannot starve the network.
  if replaced then
    replaced.superseded_by = args.id
    conclude(replaced, 'cancelled')
  end
  network.version, network.job, network.ended_job = network.version + 1, args.id, nil
  network.bytes = network.bytes + growth
  network.edit_bytes = args.charge and (network.edit_bytes or 0) + args.charge
  job = {network = {name = network.name, version = network.version}}
  if args.charge then
    job.base = base_of(previous)
    job.edits = redis.call('RPUSH', key('edits', job.base), args.id)
  elseif previous then
    release(base_of(previous))
  end
  save('network', network.name, network)
  add('bytes:networks', growth)
  redis.call('ZADD', key('networks'), 0, network.name)
  redis.call('ZREM', key('tombstones'), network.name)
  return shown(enqueue(args, body, job, replaced))
end

local function read_replay(args)
  local job = replay(args)
  return job and shown(job)
end

local function read_network(args)
  local network = find_network(args.name)
  check_version(network, args.versions)
  local found = described(network)
  found.chain = chain_of(found.last_job)
  return cjson.encode(found)
end

local function read_allocation(args)
  local version = find_network(args.name).solved_version
  if not version or version <= args.after then return nil end
  return {version, redis.call('GET', key('allocation', args.name))}
end

local function list_networks(args)
  local from = args.after and '(' .. args.after or '-'
  local names = redis.call('ZRANGE', key('networks'), from, '+', 'BYLEX', 'LIMIT', 0, args.limit)
  for at, name in ipairs(names) do
    names[at] = cjson.encode(described(load('network', name)))
  end
  return names
end

local function delete_network(args)
  local network = find_network(args.name)
  check_version(network, args.versions)
  local job = last_job(network)
  if unfinished(job) then conclude(job, 'cancelled') end
  for _, kind in ipairs({'network', 'allocation', 'start'}) do
    redis.call('UNLINK', key(kind, args.name))
  end
  release(base_of(job))
  redis.call('ZREM', key('networks'), args.name)
  add('bytes:networks', -network.bytes)
  -- A name's versions rise across a delete. New names start above any tombstone that was dropped.
  redis.call('ZADD', key('tombstones'), network.version, args.name)
  if redis.call('ZCARD', key('tombstones')) > MAX_TOMBSTONES then
    local dropped = redis.call('ZPOPMIN', key('tombstones'))[2]
    add('forgotten_version', math.max(dropped - total('forgotten_version'), 0))
  end
  redis.call('PUBLISH', EVENTS, 'network:' .. args.name)
end
