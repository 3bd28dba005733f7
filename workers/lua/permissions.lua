-- Whether Redis's ACL allows all that the service does. A job is accepted, or claimed, only by a
-- user who could also end it. The least ACL in docs/operations.md grants exactly these.
-- A new command or kind of key goes here too, and tests/workers/test_permissions.py denies each.

-- Every kind of key, after `underlay:`. The x stands for a job's id or a network's name.
local KEY_KINDS = {
  'job:x', 'network:x',  -- the records, as JSON
  'body:x',  -- a packed request or edit, until its job ends or its chain is deleted
  'edits:x',  -- the jobs that follow this one in its chain
  'result:x',  -- as JSON, until the job expires
  'solved:x',  -- a copy of it, for as long as a network remembers that allocation
  'allocation:x',  -- the same, as formats 1 and 2 kept it
  'allocations:x', 'history:x',  -- what a network remembers, by version
  'start:x',  -- the warm start that goes with its newest allocation
  'staged:x',  -- a large blob, only within the transaction that stores it
  'idempotency:x',  -- by a key's digest, its job's id
  'line', 'leases', 'expiry',  -- queued, running and finished jobs, by what is due first
  'jobs', 'jobs:x', 'networks',  -- for listing; here x is a status
  'histories',  -- networks by the bytes that could be dropped for room
  'tombstones',  -- deleted networks by their last version
  'wakeups',  -- Celery's queue
  'workers',  -- those that consume, by the end of their check-in
  'holders',  -- the latest claim of each solver process
  'obstacle',  -- why a worker may not consume
  'totals',  -- counters, histograms and the bytes that the limits count
}
-- Each command that takes one key, with the number of further arguments that it needs.
local COMMANDS_ON_A_KEY = {
  GET = 0, HDEL = 1, HGET = 1, HGETALL = 0, HSET = 2, LLEN = 0, LPUSH = 1, LRANGE = 2, LTRIM = 2,
  MGET = 0, RPUSH = 1, SET = 1, STRLEN = 0, TYPE = 0, UNLINK = 0, ZADD = 2, ZCARD = 0, ZCOUNT = 2,
  ZPOPMIN = 0, ZRANGE = 2, ZREM = 1, ZREMRANGEBYSCORE = 2, ZSCORE = 1,
}

-- The values are dummies: nothing is run, and an ACL looks only at commands, keys and channels.
local function check_script_permissions()
  local totals, dummies = key('totals'), {'', ''}
  for command, count in pairs(COMMANDS_ON_A_KEY) do
    check_permitted(command, totals, unpack(dummies, 1, count))
  end
  check_permitted('COPY', totals, totals)
  check_permitted('RENAME', totals, totals)
  check_permitted('PUBLISH', EVENTS, '')
  check_permitted('MULTI')
  check_permitted('EXEC')
  for _, kind in ipairs(KEY_KINDS) do
    check_permitted('SET', key(kind), '', 'GET')  -- needs the right to read and to write
  end
end

local function check_client_permissions()
  check_script_permissions()
  check_permitted('PING')
  check_permitted('EVAL', '', 0)
end

-- Fails wherever a submission would: Redis itself refuses this script when it takes no writes.
local function probe()
  check_client_permissions()
  check_permitted('SUBSCRIBE', EVENTS)
end

-- A worker that may not consume leaves the cause here, for /readyz.
local function report_obstacle(args)
  write('ZREM', key('workers'), args.worker)
  write('SET', key('obstacle'), args.cause, 'PX', args.lease_ms)
end

local function read_obstacle() return redis.call('GET', key('obstacle')) end
