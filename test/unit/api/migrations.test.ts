import { expect, it, vi } from 'vitest'
import { defineJob, states } from '../../../src/index.ts'
import { testJob } from '../../../src/testing/index.ts'

const START = 1_700_000_000_000
const add = (a, b) => (typeof a === 'number' ? a + b : { n: a.n + b.n })
const timed = (stream) => stream.withEventTime(() => START, { delay: '1h' })
const windows = (pairs, options) =>
  timed(pairs)
    .map(([, value]) => value)
    .windowByEventTime(options)
const valuesOf = (stream) => stream.map(([, { value }]) => value)
const table = (pairs, options) => timed(pairs).toTable(options)

/** Each gets 1 from the old code and { n: 2 } from the new, and must end with these. */
const CASES = {
  mapWithState: [
    (pairs, options) =>
      pairs.mapWithState(
        (_, value, state) => (state.update(state.exists() ? add(state.get(), value) : value), state.get()),
        options,
      ),
    { n: 3 },
  ],
  updateStateByKey: [
    (pairs, options) =>
      pairs
        .updateStateByKey((values, kept) => [...values, ...(kept ? [kept] : [])].reduce(add), options)
        .map(([, kept]) => kept),
    { n: 3 },
  ],
  window: [
    (pairs, options) =>
      pairs
        .map(([, value]) => value)
        .window({ length: '5s', slide: '5s', ...options })
        .glom(),
    [{ n: 1 }, { n: 2 }],
  ],
  reduceByKeyAndWindow: [
    (pairs, options) => pairs.reduceByKeyAndWindow(add, { length: '5s', slide: '5s', ...options }),
    ['k', { n: 3 }],
  ],
  groupByKeyAndWindow: [
    (pairs, options) => pairs.groupByKeyAndWindow({ length: '5s', slide: '5s', ...options }),
    ['k', [{ n: 1 }, { n: 2 }]],
  ],
  'fixed windows': [(pairs, options) => valuesOf(windows(pairs, { length: '1m', ...options }).reduce(add)), { n: 3 }],
  sessions: [(pairs, options) => valuesOf(windows(pairs, { gap: '1m', ...options }).collect()), [{ n: 1 }, { n: 2 }]],
  top: [
    (pairs, options) => valuesOf(windows(pairs, { length: '1m', ...options }).top(2, (item) => item.n ?? item)),
    [{ n: 2 }, { n: 1 }],
  ],
  dropDuplicates: [
    (pairs, options) =>
      timed(pairs)
        .map(([, value]) => value)
        .dropDuplicates({ key: () => 0, ...options }),
    { n: 1 },
  ],
  intervalJoin: [
    (pairs, options) =>
      timed(pairs.filter(([, value]) => (value.n ?? value) === 1)).intervalJoin(
        timed(pairs.filter(([, value]) => value.n === 2)),
        options,
      ),
    ['k', [{ n: 1 }, { n: 2 }]],
  ],
  joinTable: [
    (pairs, options) =>
      timed(pairs.filter(([, value]) => value.n === 2)).joinTable(
        table(
          pairs.filter(([, value]) => value === 1),
          options,
        ),
      ),
    ['k', [{ n: 2 }, { n: 1 }]],
  ],
  'the waiting items of process': [
    (pairs, options) =>
      timed(pairs).process({
        ...options,
        migrateItem: options.migrate,
        state: { all: states.list() },
        onItem: (value, { state, emit }) => (state.all.push(value), emit([...state.all])),
      }),
    [{ n: 1 }, { n: 2 }],
  ],
}

const jobOf = (build, shape, options) =>
  defineJob(({ source }) =>
    build(
      source('in').map(({ value }) => ['k', shape(Number(value))]),
      options,
    ).toKafka('out', (value) => ({ value: JSON.stringify(value) }), { name: 'out' }),
  )

async function upgraded(build, options) {
  const test = await testJob(
    jobOf(build, (n) => n, { name: 'kept' }),
    { startTime: START },
  )
  await test.send({ in: [{ value: '1' }] })
  await test.restart(jobOf(build, (n) => ({ n }), { name: 'kept', ...options }))
  return test
}

it.each(Object.entries(CASES))('migrate converts what %s has stored, once', async (_, [build, last]) => {
  const test = await upgraded(build, { version: 2, migrate: (n, from) => ({ n: n * from }) })
  await test.send({ in: [{ value: '2' }] })
  await test.restart()
  await test.end()
  expect(JSON.parse(test.take('out').at(-1).value)).toEqual(last)
})

it('a changed version stops the job unless migrate gives each value its new shape', async () => {
  const [build] = CASES.mapWithState
  await expect(upgraded(build, { version: 2 })).rejects.toMatchObject({ code: 'StateVersionChanged' })
  await expect(upgraded(build, { migrate: () => 1 })).rejects.toThrow('Give it version: 2')
  const test = await upgraded(build, { version: 2, migrate() {} })
  await expect(test.send({ in: [{ value: '2' }] })).rejects.toThrow(/on key "k".*migrate returned undefined/)
})

it.each(['mapWithState', 'updateStateByKey'])('migrate is not called for the initial state of %s', async (method) => {
  const options = { version: 2, migrate: vi.fn((n) => ({ n })), initial: [['k', { n: 1 }]] }
  const test = await testJob(jobOf(CASES[method][0], (n) => ({ n }), options))
  await test.send({ in: [{ value: '2' }] })
  await test.restart()
  await test.send({ in: [{ value: '4' }] })
  expect(JSON.parse(test.take('out').at(-1).value)).toEqual({ n: 7 })
  expect(options.migrate).not.toHaveBeenCalled()
})
