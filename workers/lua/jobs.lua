-- How a job begins and ends, and what clients do with jobs: submit, read, cancel and list.

local RECORD_BYTES = 1024  -- about what a job's record and its index entries take

local function find_job(id)
  return load('job', id) or refuse('MISSING', 'No job has this id. Finished jobs expire after '
    .. 'UNDERLAY_JOB_TTL_S, or sooner when they outgrow UNDERLAY_MAX_FINISHED_BYTES.')
end

-- The job that this call made before: under the same Idempotency-Key, or on a broken connection.
local function earlier_job(args)
  local id = args.key and redis.call('GET', key('idempotency', args.key)) or args.id
  local job = id and load('job', id)
  if job and job.fingerprint ~= args.fingerprint then
    refuse('REUSED', 'This Idempotency-Key came with another body before. Use a new key.')
  end
  return job
end

-- Refuse a body that the queue has no room for, counting the room that `replaced` will free.
local function check_room(args, replaced)
  if redis.call('ZCARD', key('line')) - (replaced and 1 or 0) >= args.max_queued_jobs then
    refuse('FULL', 'The queue holds its limit of %d jobs.', args.max_queued_jobs)
  end
  local held = total('bytes:unfinished') - (replaced and replaced.bytes or 0)
  if held + args.bytes > args.max_queued_bytes then
    refuse('FULL', 'Unfinished jobs hold %d of the %d bytes allowed, and this one needs %d.',
      held, args.max_queued_bytes, args.bytes)
  end
end

-- Store and queue a job. `job` comes with any fields that only a network's job has. It takes
-- over the place in the queue, and the wake-up, of the job `replaced`.
local function enqueue(args, body, job, replaced)
  check_script_permissions()
  local number = add('submitted', 1)
  job.id, job.number, job.place = args.id, number, replaced and replaced.place or number
  job.submitted_at, job.attempts, job.losses = now, 0, 0
  job.bytes, job.keep_ms = args.bytes, args.keep_ms
  job.key, job.fingerprint = args.key, args.fingerprint
  write_blob(key('body', job.id), body)
  if job.key then write('SET', key('idempotency', job.key), job.id) end
  write('ZADD', key('jobs'), number, job.id)
  add('bytes:unfinished', args.bytes)
  set_status(job, 'queued')
  if not replaced then send_wakeup() end
  return job
end

-- Give a job its final status, and tell those who wait for it. If it was `solved`, that has its
-- `result`, and for a network's job any `warm_start` and `history_item`.
local function end_job(job, status, solved)
  local result = solved and solved.result
  add('bytes:unfinished', -job.bytes)
  job.bytes = (result and result.bytes or 0) + RECORD_BYTES
  job.finished_at = now
  add('bytes:finished', job.bytes)
  add('ended:' .. (job.superseded_by and 'superseded' or status), 1)
  set_status(job, status)
  write('ZADD', key('expiry'), now + job.keep_ms, job.id)
  if result then write_blob(key('result', job.id), result) end

  local network = network_of(job)
  if not job.network then
    write('UNLINK', key('body', job.id))
  elseif not (network and solved and remember_allocation(network, job, solved)) then
    release_chain(allocation_of(job), network)
  end
  if network then
    -- The network keeps a copy of the record, because the job will expire.
    if network.job == job.id then network.ended_job = job end
    save_network(network)
  end
  -- A small result travels with its event, which saves the waiting client a round trip.
  local small = result and result.bytes <= LUA_BYTES and result.text or ''
  write('PUBLISH', EVENTS, table.concat({'job:' .. job.id, cjson.encode(job), small}, '\n'))
end

local function submit(args, body)
  local job = earlier_job(args)
  if job then return job_reply(job) end
  check_room(args)
  return job_reply(enqueue(args, body, {}))
end

local function read_job(args) return job_reply(find_job(args.id)) end

local function replay(args)
  local job = earlier_job(args)
  return job and job_reply(job)
end

local function cancel(args)
  local job = find_job(args.id)
  if unfinished(job) then end_job(job, 'cancelled') end
  return job_reply(job)
end

local function list_jobs(args)
  local index = args.status and key('jobs', args.status) or key('jobs')
  local from = args.before and '(' .. args.before or '+inf'
  local jobs = redis.call('ZRANGE', index, from, '-inf', 'BYSCORE', 'REV', 'LIMIT', 0, args.limit)
  for at, id in ipairs(jobs) do jobs[at] = redis.call('GET', key('job', id)) end
  return jobs
end
