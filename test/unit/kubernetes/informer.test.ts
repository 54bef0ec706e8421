import { pino } from 'pino'
import { expect, onTestFinished, test } from 'vitest'
import { eventually } from '../../../dev/poll.ts'
import { Informer } from '../../../src/kubernetes/informer.ts'
import { CONFIG_MAPS } from '../../../src/kubernetes/resources.ts'
import { answer, scriptedApi } from './scripted-api.ts'

const object = (name, resourceVersion) => ({ metadata: { namespace: 'ns', name, resourceVersion } })
const list = (metadata, ...items) => answer(200, { metadata, items })
const line = (type, content) => `${JSON.stringify({ type, object: content })}\n`
const label = (live) => (live ? `${live.metadata.name}@${live.metadata.resourceVersion}` : 'none')

/** Runs an informer until it makes the request after the last step. */
async function play(steps, silenceMs = 10_000) {
  const { transport, requests } = await scriptedApi(steps)
  const changes = []
  const onChange = (before, after) => changes.push(`${label(before)} > ${label(after)}`)
  const log = pino({ level: 'silent' })
  const informer = new Informer(transport, { resource: CONFIG_MAPS, labelSelector: 'mine', log, onChange, silenceMs })
  const stop = new AbortController()
  const running = informer.run(stop.signal)
  onTestFinished(() => {
    stop.abort()
    return running
  })
  await eventually(() => requests.length > steps.length)
  const [queries, times] = [requests.map(({ query }) => query), requests.map(({ at }) => at)]
  return { changes, queries, times, cached: informer.values().map(label).toArray() }
}

test('it lists page by page, then watches from there with the same selector', async () => {
  const { cached, queries } = await play([
    answer(500, { message: 'not yet' }),
    list({ resourceVersion: '5', continue: 'more' }, object('a', '1')),
    list({ resourceVersion: '5' }, object('b', '2')),
  ])
  expect(cached).toEqual(['a@1', 'b@2'])
  expect(queries[2]).toMatchObject({ continue: 'more', labelSelector: 'mine' })
  expect(queries[3]).toMatchObject({ watch: 'true', resourceVersion: '5', labelSelector: 'mine' })
})

test('after a reset in the middle of a line, it resumes behind the last whole event', async () => {
  const cut = (response) => response.write(`${line('ADDED', object('a', '6'))}{"type":"ADD`, () => response.destroy())
  const { changes, queries } = await play([list({ resourceVersion: '5' }), cut])
  expect(changes).toEqual(['none > a@6'])
  expect(queries[2]).toMatchObject({ watch: 'true', resourceVersion: '6' })
})

test('after silence, it resumes at the last bookmark', async () => {
  const bookmark = (response) => response.write(line('BOOKMARK', { metadata: { resourceVersion: '9' } }))
  const { changes, queries } = await play([list({ resourceVersion: '5' }), bookmark], 1000)
  expect(changes).toEqual([])
  expect(queries[2]).toMatchObject({ watch: 'true', resourceVersion: '9' })
})

test.for([
  ['as a status', answer(410, { message: 'too old' })],
  ['as an event', (response) => response.end(line('ERROR', { code: 410, message: 'too old' }))],
])('after 410 %s, it lists again and reports only what it missed', async ([, gone]) => {
  const { changes, cached } = await play([
    list({ resourceVersion: '5' }, object('same', '1'), object('edited', '2'), object('deleted', '3')),
    gone,
    list({ resourceVersion: '9' }, object('same', '1'), object('edited', '8')),
  ])
  expect(changes.slice(3)).toEqual(['edited@2 > edited@8', 'deleted@3 > none'])
  expect(cached).toEqual(['same@1', 'edited@8'])
})

test('after 429 as an event, it waits as long as it is told, and keeps its place', async () => {
  const busy = (response) => response.end(line('ERROR', { code: 429, message: '', details: { retryAfterSeconds: 1 } }))
  const { queries, times } = await play([list({ resourceVersion: '5' }), busy])
  expect(queries[2]).toMatchObject({ watch: 'true', resourceVersion: '5' })
  expect(times[2] - times[1]).toBeGreaterThan(990)
})
