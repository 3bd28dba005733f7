-- The records of jobs and networks, and the indexes that follow a job's status.

local clock = redis.call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)

-- Count a duration in a histogram whose buckets end at 1, 2, 4, ... ms.
local function observe(name, ms)
  local bucket = 0
  while 2 ^ bucket < ms do bucket = bucket + 1 end
  add(name .. ':' .. bucket, 1)
  add(name .. ':ms', math.max(ms, 0))
end

-- Queue a Celery message (protocol 2) that makes one solver process claim a job. It is written
-- here, and not through Celery, so that it is stored with the job or not at all.
local wakeups_sent = 0
local function send_wakeup()
  wakeups_sent = wakeups_sent + 1
  local id = table.concat({clock[1], clock[2], wakeups_sent}, '-')
  write('LPUSH', WAKEUPS, cjson.encode({
    body = '[[], {}, {}]',
    ['content-type'] = 'application/json',
    ['content-encoding'] = 'utf-8',
    headers = {lang = 'py', task = TASK, id = id},
    properties = {delivery_tag = id, delivery_info = {exchange = '', routing_key = WAKEUPS}},
  }))
end

-- The only way that a job's status changes, so that the indexes always agree with it.
local function set_status(job, status)
  if job.status then write('ZREM', key('jobs', job.status), job.id) end
  if job.status == 'queued' then write('ZREM', key('line'), job.id) end
  if job.status == 'running' then
    write('ZREM', key('leases'), job.id)
    local process = job.worker .. ':' .. job.pid
    if redis.call('HGET', key('holders'), process) == job.id then
      write('HDEL', key('holders'), process)
    end
  end
  if status == 'queued' then write('ZADD', key('line'), job.place, job.id) end
  write('ZADD', key('jobs', status), job.number, job.id)
  job.status = status
  save('job', job.id, job)
end

local function unfinished(job) return job.status == 'queued' or job.status == 'running' end

local function running_jobs()
  local jobs = {}
  for _, id in ipairs(redis.call('ZRANGE', key('leases'), 0, -1)) do
    local job = load('job', id)
    if job.status == 'running' then table.insert(jobs, job) end  -- This script may have ended it.
  end
  return jobs
end

-- What StoredJob.parse reads: the record, and the result if there is one and it is small.
local function job_reply(job)
  local has_small_result = job.status == 'succeeded' and job.bytes <= LUA_BYTES
  return {cjson.encode(job), has_small_result and redis.call('GET', key('result', job.id))}
end

-- The job of a network's newest version.
local function last_job(network) return network.ended_job or load('job', network.job) end

-- A job's body is a whole request, or else the last of some `edits` to the body of the job `base`.
-- The whole request and its edits are a chain, which is known by the id of its base.
local function base_of(job) return job.base or job.id end

-- The ids of the jobs whose bodies, in order, make up this job's request.
local function chain_of(job)
  local chain = job.edits and redis.call('LRANGE', key('edits', job.base), 0, job.edits - 1) or {}
  table.insert(chain, 1, base_of(job))
  return chain
end

-- Formats 1 and 2 kept only the newest allocation, under the network's name. Nor did they note
-- whether a PUT or a change began the chain, so a PUT is assumed.
local function upgrade_to_format_3(network)
  local chain = chain_of(last_job(network))
  network.put_version = network.version - #chain + 1
  if not network.solved_version then return end
  local edits = network.solved_version - network.put_version
  network.allocations = {{
    version = network.solved_version,
    id = chain[edits + 1] or '',
    base = edits > 0 and chain[1] or nil,
    edits = edits > 0 and edits or nil,
    bytes = redis.call('STRLEN', key('allocation', network.name)),
    under_name = true,
  }}
  network.forgotten_version = network.solved_version - 1
  network.start_bytes = redis.call('STRLEN', key('start', network.name))
end

-- Format 3 listed its last 8 allocations in the record, where they stay until they are forgotten.
local function upgrade_to_format_4(network)
  local allocations = network.allocations or {}
  network.newest, network.remembered = allocations[#allocations], #allocations
  network.forgotten_version = network.forgotten_version or network.first_version - 1
  network.kept_bytes = network.newest and network.newest.bytes or 0
  if network.allocation_bytes then
    network.kept_bytes = network.allocation_bytes + network.history_bytes - (network.start_bytes or 0)
  end
end

local function load_network(name)
  local network = load('network', name)
  if network and not network.put_version then upgrade_to_format_3(network) end
  if network and not network.kept_bytes then upgrade_to_format_4(network) end
  return network
end

local function find_network(name)
  return load_network(name) or refuse('MISSING', 'No network has this name. PUT it first.')
end

-- The network that a job solves, unless it has been deleted since.
local function network_of(job)
  local network = job.network and load_network(job.network.name)
  return network and network.first_version <= job.network.version and network or nil
end
