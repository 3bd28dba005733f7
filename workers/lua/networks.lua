-- What clients do with live networks. A version is a job: the two are committed together.

local MAX_TOMBSTONES = 100000

-- Whether the network exists and is at one of `versions`. An empty list means any version.
local function is_at(network, versions)
  if not network then return false end
  for _, version in ipairs(versions) do
    if version == network.version then return true end
  end
  return #versions == 0
end

-- `one_of` comes from If-Match, and `none_of` from If-None-Match.
local function check_version(network, args)
  if args.one_of and not is_at(network, args.one_of) then
    if not network then refuse('STALE', 'The network does not exist.') end
    refuse('STALE', 'The network is at version %d. Read it again.', network.version)
  end
  if args.none_of and is_at(network, args.none_of) then
    refuse('STALE', 'The network exists, at version %d, which If-None-Match rules out.',
      network.version)
  end
end

local function network_summary(network)
  return {
    name = network.name, version = network.version, solved_version = network.solved_version,
    last_job = last_job(network), bytes = network.bytes, edit_bytes = network.edit_bytes or 0,
  }
end

local function new_network(args)
  if redis.call('ZCARD', key('networks')) >= args.max_networks then
    refuse('LIMIT', 'The service holds its limit of %d networks. Delete one.', args.max_networks)
  end
  local deleted_at = redis.call('ZSCORE', key('tombstones'), args.name)
  local version = tonumber(deleted_at) or total('forgotten_version')
  return {
    name = args.name, version = version, first_version = version + 1, forgotten_version = version,
    bytes = 0, kept_bytes = 0, remembered = 0,
  }
end

local function check_growth(args, growth)
  if growth <= 0 then return end
  if total('bytes:networks') + growth > args.max_network_bytes then
    refuse('LIMIT', 'Stored networks would exceed their limit of %d bytes. Delete one.',
      args.max_network_bytes)
  end
  if total('bytes:allocations') > args.max_allocation_bytes then
    refuse('LIMIT', "The networks' allocations exceed their limit of %d bytes. Delete a network.",
      args.max_allocation_bytes)
  end
end

-- Store a network's next version and queue its solve. A change, unlike a PUT, names the job that
-- it was applied `onto`. If its body is an edit, it has a `charge` in bytes against the limit.
local function commit(args, body)
  local job = earlier_job(args)
  if job then return job_reply(job) end
  local network = load_network(args.name)
  check_version(network, args)
  if args.onto and not (network and network.job == args.onto) then
    refuse('STALE', 'The network has changed meanwhile.')
  end
  network = network or new_network(args)
  local growth = args.charge or args.bytes - network.bytes
  check_growth(args, growth)
  local previous = network.job and last_job(network)
  local replaced = previous and previous.status == 'queued' and previous or nil
  check_room(args, replaced)
  forget_old_allocations(network, args.allocation_ttl_s)

  -- The new job inherits the place in line, so a stream of changes cannot starve the network.
  if replaced then
    replaced.superseded_by = args.id
    end_job(replaced, 'cancelled')
  end
  network.version, network.job, network.ended_job = network.version + 1, args.id, nil
  network.bytes = network.bytes + growth
  network.edit_bytes = args.charge and (network.edit_bytes or 0) + args.charge
  job = {network = {name = network.name, version = network.version}}
  if args.charge then
    job.base, job.edits = base_of(previous), (previous.edits or 0) + 1
    write('RPUSH', key('edits', job.base), args.id)
  end
  enqueue(args, body, job, replaced)

  local left = previous and not args.onto and allocations_from(network, network.put_version) or {}
  if not args.onto then network.put_version = network.version end
  if previous and not args.charge then
    keep_bytes(network, chain_bytes(base_of(previous)))
    table.insert(left, allocation_of(previous))
  end
  release_chains(left, network)
  save_network(network)
  add('bytes:networks', growth)
  write('ZADD', key('networks'), 0, network.name)
  write('ZREM', key('tombstones'), network.name)
  return job_reply(job)
end

local function read_network(args)
  local network = find_network(args.name)
  check_version(network, args)
  local summary = network_summary(network)
  summary.chain = chain_of(summary.last_job)
  return cjson.encode(summary)
end

local function list_networks(args)
  local stop = '(' .. args.prefix .. '\255'  -- a byte that UTF-8 never has
  local names =
    redis.call('ZRANGE', key('networks'), args.start, stop, 'BYLEX', 'LIMIT', 0, args.limit)
  for at, name in ipairs(names) do
    names[at] = cjson.encode(network_summary(load('network', name)))
  end
  return names
end

-- A name's versions go on rising after a delete, so its last version is kept. When there are too
-- many of these tombstones the lowest is dropped, and new names start above it.
local function add_tombstone(network)
  write('ZADD', key('tombstones'), network.version, network.name)
  if redis.call('ZCARD', key('tombstones')) < MAX_TOMBSTONES then return end
  local lowest = tonumber(redis.call('ZRANGE', key('tombstones'), 0, 0, 'WITHSCORES')[2])
  write('ZPOPMIN', key('tombstones'))
  local dropped = math.min(lowest, network.version)
  set_total('forgotten_version', math.max(dropped, total('forgotten_version')))
end

local function delete_network(args)
  local network = find_network(args.name)
  check_version(network, args)
  local job = last_job(network)
  if unfinished(job) then end_job(job, 'cancelled') end
  local left = {job}
  for _, allocation in ipairs(allocations_from(network, 0)) do
    write('UNLINK', result_key(network, allocation))
    if keeps_chain(network, allocation) then table.insert(left, allocation) end
  end
  release_chains(left, nil)
  set_allocation_bytes(network, 0, 0)
  add('bytes:networks', -network.bytes)
  discard('network', args.name)
  write('UNLINK', key('start', args.name), key('allocations', args.name), key('history', args.name))
  write('ZREM', key('networks'), args.name)
  add_tombstone(network)
  write('PUBLISH', EVENTS, 'network:' .. args.name)
end
