// client.mjs URL JOB runs tests against the cache at URL and prints every outcome as JSON.
// JOB is {"known": results that stand, "show": ids}. With ids, only those run, and their messages
// are shown; without, every test runs that has no result yet.
import fetch from 'node-fetch'
import { getResults, runTests } from 'http-cache-tests/client/runner.mjs'
import { determineTestResult } from 'http-cache-tests/lib/display.mjs'
import suites from 'http-cache-tests/tests/index.mjs'

console.log = console.error

const PASS_MARKS = ['✅', 'Y']
const PATIENCE_MILLISECONDS = 30000

const [url, job] = process.argv.slice(2)
const { known, show } = JSON.parse(job)
const showing = show.length > 0

const tests = suites.flatMap(suite => suite.tests).filter(test => !test.browser_only)
const chosen = tests
  .filter(test => showing ? show.includes(test.id) : !(test.id in known))
  .map(test => ({ ...test, dump: showing }))
const fetchOrGiveUp = (target, init) => fetch(target, { ...init, timeout: PATIENCE_MILLISECONDS })
await runTests([{ tests: chosen }], fetchOrGiveUp, false, url)

const results = { ...known, ...getResults() }
const outcomes = tests.filter(test => test.id in results).map(test => ({
  id: test.id,
  kind: test.kind ?? 'required',
  result: results[test.id],
  passed: PASS_MARKS.includes(determineTestResult(suites, test.id, results, !showing)[2])
}))
process.stdout.write(JSON.stringify(outcomes))
