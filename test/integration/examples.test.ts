import { readFileSync } from 'node:fs'
import { expect, it } from 'vitest'
import { Command, scratch } from '../support/job.ts'
import { unique } from '../support/kafka/client.ts'
import { client, servers } from '../support/kafka/shared.ts'
import { eventually } from '../support/poll.ts'

/** Runs an example as it is, but for its broker and a suffix to its topics. */
async function runExample(name, ...topics) {
  const suffix = unique('')
  const read = (file) => readFileSync(`examples/${name}/${file}`, 'utf8')
  const manifest = read('job.yaml')
    .replace('my-cluster-kafka-bootstrap:9092', servers)
    .replace(/subscribe: \[(\w+)\]/g, `subscribe: [$1${suffix}]`)
  for (const topic of topics) await client.createTopic({ topic: topic + suffix })
  const run = new Command(['run', 'job.yaml'], { cwd: scratch({ 'job.yaml': manifest, 'job.ts': read('job.ts') }) })
  return {
    send: (topic, items) => client.send(topic + suffix, items),
    prints: (text) => eventually(() => run.stdout.includes(text), { what: text }),
    run,
  }
}

it('top-words ranks words over several batches', async () => {
  const { send, prints } = await runExample('top-words', 'lines')
  await send('lines', ['Mill, mill, mill: race race wheel'])
  await prints('-\n(mill,3)\n(race,2)\n(wheel,1)\n\n')
  await send('lines', ['stone stone stone stone race race race'])
  await prints('-\n(race,5)\n(stone,4)\n(mill,3)\n\n')
})

it('sessions ends a visit by event time, and sets a late click aside', async () => {
  const { send, prints, run } = await runExample('sessions', 'clicks')
  const click = (user, page, time) => JSON.stringify({ user, page, at: `2026-01-01T${time}:00Z` })
  await send('clicks', [
    click('u1', '/', '10:00'),
    click('u2', '/', '10:40'),
    click('u1', '/a', '10:20'),
    click('u1', '/', '10:05'),
  ])
  await run.reports({ records: 4 })
  expect(run.stdout).not.toContain('saw')
  await send('clicks', [click('u2', '/b', '10:52')])
  await prints('u1 saw 2 pages from 2026-01-01T10:00:00.000Z')
  await send('clicks', [click('u1', '/c', '10:10')])
  await prints('too late: u1 at 2026-01-01T10:10:00.000Z')
  await run.reports({ counters: { 'visits.late': 1, 'visits.future': 0 } })
})

it('join matches two topics across batches, in either order', async () => {
  const { send, prints, run } = await runExample('join', 'orders', 'payments')
  await send('orders', [{ key: '1', value: 'flour' }])
  await send('payments', [{ key: '2', value: '9.00' }])
  await run.reports({ records: 2 })
  await send('payments', [{ key: '1', value: '4.50' }])
  await send('orders', [{ key: '2', value: 'bran' }])
  await prints('order 1: flour, paid 4.50')
  await prints('order 2: bran, paid 9.00')
})
