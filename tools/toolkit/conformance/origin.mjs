// The suite's origin, on a free loopback port that it prints. The suite's own server would listen
// on every interface and serve files too.
import http from 'node:http'
import config from 'http-cache-tests/server/handle-config.mjs'
import state from 'http-cache-tests/server/handle-state.mjs'
import test from 'http-cache-tests/server/handle-test.mjs'

console.log = console.error

const handlers = new Map(Object.entries({ config, state, test }))

const server = http.createServer((request, response) => {
  const [, name, ...rest] = new URL(request.url, 'http://localhost').pathname.split('/')
  if (handlers.has(name)) handlers.get(name)(rest, request, response)
  else response.writeHead(404).end()
})
server.listen(0, '127.0.0.1', () => process.stdout.write(`${server.address().port}\n`))
