-- For wrk: asks for OBJECTS images as a browser would, and ends with one line of JSON.
-- Arguments: OBJECTS in-turn|random keep-alive|close

local requests = {}
local in_turn
local last = 0

function init(arguments)
   local headers = {
      ["Host"] = "bench.example",
      ["User-Agent"] = "Mozilla/5.0 (X11; Linux x86_64; rv:128.0) Gecko/20100101 Firefox/128.0",
      ["Accept"] = "image/avif,image/webp,image/png,image/svg+xml,image/*;q=0.8,*/*;q=0.5",
      ["Accept-Language"] = "en-US,en;q=0.5",
      ["Accept-Encoding"] = "gzip, deflate, br, zstd",
      ["Referer"] = "http://bench.example/",
      ["Sec-Fetch-Dest"] = "image",
      ["Sec-Fetch-Mode"] = "no-cors",
      ["Sec-Fetch-Site"] = "same-origin",
      ["Connection"] = arguments[3],
   }
   for object = 1, tonumber(arguments[1]) do
      requests[object] = wrk.format("GET", "/images/" .. object .. ".jpg", headers)
   end
   in_turn = arguments[2] == "in-turn"
end

function request()
   last = in_turn and last % #requests + 1 or math.random(#requests)
   return requests[last]
end

function done(summary, latency)
   local errors = summary.errors
   print(string.format(
      '{"requests": %d, "microseconds": %d, "p99_microseconds": %d, "errors": %d}',
      summary.requests, summary.duration, latency:percentile(99),
      errors.connect + errors.read + errors.write + errors.status + errors.timeout))
end
