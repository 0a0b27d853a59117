-- For wrk: asks for numbered objects, prints the count at every thousandth, and ends with one line
-- of JSON.
-- Arguments: in-turn|random FIRST COUNT PIPELINED BEFORE AFTER
-- A request is BEFORE, a number and AFTER.

local MOST_READY = 10000
local before, after, in_turn, first, count, pipelined
local ready = {} -- made beforehand, so that wrk keeps up with the fastest servers
local turn = -2 -- wrk makes one request that it never sends

local function format(place)
   return (before .. (first + place) .. after):rep(pipelined)
end

function init(arguments)
   before, after = arguments[5], arguments[6]
   math.randomseed(os.time())
   in_turn = arguments[1] == "in-turn"
   first, count, pipelined = tonumber(arguments[2]), tonumber(arguments[3]), tonumber(arguments[4])
   for place = 0, math.min(count, MOST_READY) - 1 do
      ready[place] = format(place)
   end
end

function request()
   turn = turn + 1
   if turn % 1000 == 0 then
      print(turn)
      io.flush()
   end
   local place = in_turn and turn % count or math.random(count) - 1
   return ready[place] or format(place)
end

function done(summary, latency)
   local errors = summary.errors
   print(string.format(
      '{"requests": %d, "seconds": %f, "p99_milliseconds": %f, "errors": %d, "slowest": %f}',
      summary.requests, summary.duration / 1e6, latency:percentile(99) / 1e3,
      errors.connect + errors.read + errors.write + errors.status + errors.timeout,
      latency.max / 1e3))
end
