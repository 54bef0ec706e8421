import { readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { DatabaseSync } from 'node:sqlite'
import { expect, it } from 'vitest'
import { eventually } from '../../dev/poll.ts'
import { runExample } from '../support/examples.ts'
import { runToEnd } from '../support/job.ts'
import { consume, payloadsOf, sql } from '../support/servers/shared.ts'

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

it('to-postgres adds to running counts', async () => {
  await sql('create table word_counts (word text primary key, count bigint)')
  const { send, run } = await runExample('to-postgres', 'lines')
  for (const records of [1, 2]) await send('lines', ['Mill, mill: race']).then(() => run.reports({ records }))
  expect(await sql('select * from word_counts order by 1')).toEqual(['mill|4', 'race|2'])
})

it('to-kafka copies large orders, and sets aside what is no order', async () => {
  const { send, suffix } = await runExample('to-kafka', 'orders', 'large-orders', 'bad-orders')
  const [small, large, bad] = ['{"customer":"a","total":5}', '{"customer":"b","total":500}', '{"total":"many"}']
  await send('orders', [small, bad, large])
  await expect
    .poll(() => consume(`large-orders${suffix}`), { timeout: 60_000 })
    .toMatchObject([{ key: 'b', payload: large }])
  await expect.poll(() => payloadsOf(`bad-orders${suffix}`), { timeout: 60_000 }).toEqual([bad])
})

it('to-sqlite does not repeat a batch that runs again', async () => {
  const { send, run, cwd } = await runExample('to-sqlite', 'lines')
  const folder = join(cwd, '.millrace/default/to-sqlite')
  const file = () =>
    join(
      folder,
      readdirSync(folder).find((name) => name.startsWith('checkpoint')),
    )
  // The lock holds the batch up, so that its plan can be kept, and put back after the commit.
  using db = new DatabaseSync(join(cwd, 'counts.db'), { timeout: 10_000 })
  db.exec('begin immediate')
  await send('lines', ['Mill, mill: race'])
  const planned = await eventually(() => {
    const text = readFileSync(file(), 'utf8')
    return text.includes('"plan"') && text
  })
  db.exec('rollback')
  await run.reports({ records: 1 })
  await run.stop()
  writeFileSync(file(), planned)
  expect((await runToEnd(['run', 'job.yaml', '--until-caught-up'], { cwd })).stderr).toContain('records=1')
  expect(db.prepare('select * from word_counts order by 1').all()).toEqual([
    { word: 'mill', count: 2 },
    { word: 'race', count: 1 },
  ])
})
