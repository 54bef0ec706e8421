// The job of the samples in test/fixtures/stored. Their plans hold a hash of this text, so it must not change.
import { defineJob } from 'millrace'

const add = (a, b) => a + b
const WINDOW = { length: '1h' }

export default defineJob(({ source, counter, args: { topic } }) => {
  const seen = counter('seen')
  const numbers = source('in').map(({ value }) => (seen.add(), Number(value)))
  const pairs = numbers.mapToPair((n) => [['key', { isOdd: n % 2 === 1 }], n])

  const counted = pairs.mapWithState(
    (_, n, state) => {
      const { all = new Set(), big = 0n } = state.getOption() ?? {}
      const odd = [new Map([[undefined, NaN]]), new Date(5), Buffer.from('b'), Float64Array.of(-0), { $: 1 }]
      if (state.exists() && !isSame(state.get().odd, odd)) throw new Error('The state has changed.')
      state.update({ all: all.add(n), big: big + 1n, odd })
      return [String(n), `${all.size}/${big + 1n}`]
    },
    { timeout: '1h' },
  )
  counted.toKafka(topic, ([key, value]) => ({ key, value }))
  counted.toPostgres('db', async (tx, items) => {
    for (const item of items) await tx.query('insert into counts values ($1, $2)', item)
  })
  counted.toRedis('cache', (tx, items) => items.forEach(([n]) => tx.command('HINCRBY', 'counts', n, 1)))
  counted.map(([n]) => n).saveAsTextFiles('out/batch')

  const byEventTime = (options) => numbers.windowByEventTime({ time: (n) => n * 1000, ...options }).collect()
  const sums = {
    updateState: pairs.updateStateByKey((values, sum = 0) => values.reduce(add, sum)).map(([, sum]) => sum),
    window: numbers.window(WINDOW),
    reduced: pairs.reduceByKeyAndWindow(add, WINDOW).map(([, sum]) => sum),
    inverse: pairs.reduceByKeyAndWindow(add, { ...WINDOW, inverse: (a, b) => a - b }).map(([, sum]) => sum),
    fixed: byEventTime({ length: '1m' }).flatMap(([, { value }]) => value),
    sessions: byEventTime({ gap: '1m' }).flatMap(([, { value }]) => value),
  }
  for (const [name, stream] of Object.entries(sums))
    stream.reduce(add).foreachBatch(async (batch) => (await batch.collect()).forEach((sum) => say(name, sum)))
  numbers.foreachBatch(async (batch) => {
    say('seen', seen.value)
    if (process.env.CRASH && (await batch.count()) > 0) process.kill(0, 'SIGKILL')
  })
})

const say = (...pair) => console.log(JSON.stringify(pair))
const isSame = process.getBuiltinModule('node:util').isDeepStrictEqual
