-- For wrk: asks for numbered objects in turn, and ends with one line of JSON.
-- Arguments: HOST PATH-WITH-%d FIRST COUNT

local format, number, count

function init(arguments)
   format = "GET " .. arguments[2] .. " HTTP/1.1\r\nHost: " .. arguments[1] .. "\r\n\r\n"
   -- wrk makes one request that it never sends.
   number, count = tonumber(arguments[3]) - 2, tonumber(arguments[4])
end

function request()
   number = (number + 1) % count
   return string.format(format, number)
end

function done(summary, latency)
   local errors = summary.errors
   print(string.format(
      '{"requests": %d, "p99_microseconds": %d, "most_microseconds": %d, "errors": %d}',
      summary.requests, latency:percentile(99), latency.max,
      errors.connect + errors.read + errors.write + errors.status + errors.timeout))
end
