// Adds 1 for each number that it reads, through a shuffle and state. STEP names where it brings FAULT upon itself.
import { writeFileSync } from 'node:fs'
import { defineJob } from 'millrace'
import { sqliteStore } from './sqlite-store.ts'

const { STEP, FAULT = 'kill' } = process.env
const FAULTS = {
  kill: () => process.kill(0, 'SIGKILL'),
  'freeze driver': () => process.kill(process.ppid, 'SIGSTOP'),
  'freeze executor': () => process.kill(process.pid, 'SIGSTOP'),
}

let passes = 0
function pass(step, nth = 1) {
  if (step !== STEP || ++passes !== nth) return
  try {
    writeFileSync(`${FAULT} at ${step}`, String(process.pid), { flag: 'wx' })
  } catch {
    return
  }
  FAULTS[FAULT]()
}

const OUTPUTS = {
  Kafka: (counts, target, options) =>
    counts.toKafka(
      target,
      ([key, count]) => {
        pass('output', 40)
        return { key, value: String(count) }
      },
      options,
    ),
  Postgres: (counts, target, options) =>
    counts.toPostgres(
      'db',
      async (tx, pairs) => {
        const text = `insert into ${target} as t select * from unnest($1::int[], $2::int[]) on conflict (n) do update set count = t.count + excluded.count`
        await tx.query(text, [pairs.map(([key]) => key), pairs.map(([, count]) => count)])
        pass('output', 10)
      },
      options,
    ),
  Redis: (counts, target, options) =>
    counts.toRedis(
      'cache',
      (tx, pairs) => {
        for (const [key, count] of pairs) tx.command('HINCRBY', target, key, count)
        pass('output', 10)
      },
      options,
    ),
}

function checkpointStore() {
  const store = sqliteStore('checkpoint.db')
  const batchOf = (text) => JSON.parse(text ?? '{}').batch?.id ?? 0
  const write = async (text, token) => {
    const isCommit = batchOf(text) > batchOf((await store.read()).text)
    if (isCommit) pass('before the commit')
    const result = await store.write(text, token)
    pass('claim')
    if (isCommit) pass('after the commit')
    if (JSON.parse(text).plan?.attempt === 0) pass('plan')
    return result
  }
  return { ...store, write }
}

export default defineJob(
  ({ source, args: { output, target, delivery } }) => {
    const counts = source('in')
      .mapToPair(({ value }) => {
        pass('read', 20)
        return [value, 1]
      })
      .mapWithState((key, one, state) => {
        pass('state', 20)
        state.update((state.getOption() ?? 0) + one)
        return [key, state.get()]
      })
    OUTPUTS[output](counts, target, { delivery })
    counts.foreachBatch(async (batch) => (await batch.count()) > 0 && pass('after the outputs'))
  },
  { checkpointStore },
)
