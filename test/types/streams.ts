// Compiled by test/unit/api/types.test.ts against the built declarations, and never run.
import {
  defineJob,
  formats,
  type KafkaRecord,
  type Pair,
  type State,
  type Stream,
  states,
  type Windowed,
} from 'millrace'
import { runBatches, testJob } from 'millrace/testing'
import { expectTypeOf } from 'vitest'
import { z } from 'zod'

declare function itemOf<Item>(stream: Stream<Item>): Item
const over = { length: '2s' }

defineJob<{ limit: number }>(({ source, args, lookup, resource }) => {
  expectTypeOf(args.limit).toBeNumber()
  expectTypeOf(itemOf(source('in'))).toEqualTypeOf<KafkaRecord>()
  expectTypeOf(
    itemOf(source('in', { key: formats.long(), value: formats.json(z.object({ n: z.number() })) })),
  ).toEqualTypeOf<KafkaRecord<bigint | null, { n: number } | null>>()
  expectTypeOf(itemOf(source('in', { value: (raw) => raw.offset })).value).toBeNumber()
  expectTypeOf(lookup(async () => new Map<string, number>()).value).toEqualTypeOf<Map<string, number>>()
  expectTypeOf(resource({ open: async () => new Set<1>(), close: (set) => set.clear() }).value).toEqualTypeOf<Set<1>>()

  const words = source('in')
    .map((record) => record.value)
    .filter((value) => value !== null)
    .flatMap((line) => line.split(' '))
  const counts = words.mapToPair((word) => [word, 1])
  const dates = words.mapToPair((word) => [word, new Date(word)])
  for (const same of [
    words.distinct(),
    words.repartition(2),
    words.sortBy((word) => [word.length, word]),
    words.top(1),
    words.window(over),
    words.reduce((a, b) => a + b),
    words.reduceByWindow((a) => a, over),
    words.mapAsync(async (word) => word),
    words.transform((stream) => stream),
    words.mapPartitions(async (all) => all),
  ]) {
    expectTypeOf(itemOf(same)).toBeString()
  }
  expectTypeOf(itemOf(words.glom())).toEqualTypeOf<string[]>()
  expectTypeOf(itemOf(words.union(words.count(), words.countByWindow(over)))).toEqualTypeOf<string | number>()
  for (const counted of [
    words.countByValue(),
    words.countByValueAndWindow(over),
    counts.reduceByKey((a, b) => a + b),
    counts.reduceByKeyAndWindow((a, b) => a + b, { ...over, inverse: (a, b) => a - b, filter: ([, n]) => n > 0 }),
    dates.mapValues(Number),
    dates.flatMapValues((date) => [date.getTime()]),
  ]) {
    expectTypeOf(itemOf(counted)).toEqualTypeOf<Pair<string, number>>()
  }
  expectTypeOf(itemOf(dates.groupByKey().union(dates.groupByKeyAndWindow(over)))).toEqualTypeOf<Pair<string, Date[]>>()
  expectTypeOf(
    itemOf(
      counts.combineByKey(
        (n) => new Set([n]),
        (set, n) => set.add(n),
        (a, b) => a.union(b),
      ),
    ),
  ).toEqualTypeOf<Pair<string, Set<number>>>()
  expectTypeOf(itemOf(counts.cogroup(dates))[1]).toEqualTypeOf<Pair<number[], Date[]>>()
  expectTypeOf(itemOf(counts.join(dates))[1]).toEqualTypeOf<Pair<number, Date>>()
  expectTypeOf(itemOf(counts.leftOuterJoin(dates))[1]).toEqualTypeOf<Pair<number, Date | undefined>>()
  expectTypeOf(itemOf(counts.rightOuterJoin(dates))[1]).toEqualTypeOf<Pair<number | undefined, Date>>()
  expectTypeOf(itemOf(counts.fullOuterJoin(dates))[1]).toEqualTypeOf<Pair<number | undefined, Date | undefined>>()

  expectTypeOf(itemOf(counts.updateStateByKey((values, sum) => (sum ?? 0) + values.length))).toEqualTypeOf<
    Pair<string, number>
  >()
  expectTypeOf(
    itemOf(counts.updateStateByKey((values, all: string[] | undefined) => [...(all ?? []), String(values)]))[1],
  ).toEqualTypeOf<string[]>()
  const stateful = counts.mapWithState((word, n, state: State<Date>) => (state.exists() ? word.repeat(n) : undefined))
  expectTypeOf(itemOf(stateful)).toBeString()
  expectTypeOf(itemOf(stateful.stateSnapshots())).toEqualTypeOf<Pair<string, Date>>()
  counts.mapWithState((_word, n) => expectTypeOf(n).toEqualTypeOf<number | undefined>(), { timeout: '1m' })

  const windows = dates.windowByEventTime({ key: ([word]) => word, time: ([, date]) => date, gap: '1m' })
  expectTypeOf(itemOf(windows.count())).toEqualTypeOf<Pair<string, Windowed<number>>>()
  expectTypeOf(
    itemOf(
      windows.aggregate({
        create: ([word]) => [word],
        add: (all, [word]) => [...all, word],
        merge: (a, b) => [...a, ...b],
      }),
    )[1].value,
  ).toEqualTypeOf<string[]>()
  expectTypeOf(itemOf(windows.collect().late())).toEqualTypeOf<Pair<string, Date>>()
  counts.foreachBatch(async (batch) => expectTypeOf(await batch.collect()).toEqualTypeOf<Pair<string, number>[]>())

  counts.toKafka('out', ([key, value]) => ({ key, value }), { value: formats.integer() })
  counts.toKafka('out', ([, value]) => ({ value }), { value: formats.json(z.number(), { bigint: true }) })
  counts.toKafka('out', ([, value]) => ({ value }), { value: formats.json<number>({ bigint: true }) })
  counts.toKafka('out', ([, count]) => ({ value: count }), {
    value: formats.avro({ schema: 'long', unions: 'plain' }),
  })
  counts.toPostgres('db', (_, pairs) => expectTypeOf(pairs).toEqualTypeOf<Pair<string, number>[]>())
  // @ts-expect-error A number needs a format.
  counts.toKafka('out', ([key, value]) => ({ key, value }))
  // @ts-expect-error The value must be its format's.
  words.toKafka('out', (value) => ({ value }), { value: formats.long() })

  // @ts-expect-error Pair operators exist only on pairs.
  words.reduceByKey((a) => a)
  // @ts-expect-error
  words.groupByKey()
  // @ts-expect-error
  words.mapValues(String)
  // @ts-expect-error
  words.join(counts)
  // @ts-expect-error
  words.updateStateByKey(() => 1)
  // @ts-expect-error
  words.mapWithState(() => 1)
  // @ts-expect-error
  words.reduceByKeyAndWindow((a) => a, over)
  // @ts-expect-error A join's keys have one type.
  counts.join(words.mapToPair((word) => [new Date(word), 1]))
  // @ts-expect-error A reducer keeps the value's type.
  counts.reduceByKey(String)
  // @ts-expect-error Text is iterable, but is never what flatMap is meant to return.
  words.flatMap((word) => word)
  // @ts-expect-error Sessions have no length.
  words.windowByEventTime({ time: Number, gap: '1m', length: '1m' })
})

const [batch] = await runBatches(({ source }) => source('in').map((record) => record.value.toFixed()), {
  inputs: { in: [[1, 2]] },
})
expectTypeOf(batch?.items).toEqualTypeOf<string[] | undefined>()

// A function over a wider kind of record takes a job's stream and a test's.
const valuesOf = (records: Stream<KafkaRecord<unknown, string | null>>) => records.map(({ value }) => value)
defineJob(({ source }) => valuesOf(source('in')).print())
void runBatches(({ source }) => valuesOf(source('in')), { inputs: { in: [['a']] } })

const timed = defineJob<{ limit: number }>(({ source }) => {
  const orders = source('orders')
    .map(({ offset, timestamp }) => ({ id: offset, timestamp }))
    .withEventTime((order) => order.timestamp, { delay: '5s' })
  type Order = { id: number; timestamp: number }
  const byId = orders.keyBy((order) => order.id)
  const notes = source('notes', { key: formats.integer() }).mapToPair(({ key, value }) => [key, value])
  const names = notes.toTable()
  expectTypeOf(itemOf(byId)).toEqualTypeOf<Pair<number, Order>>()
  expectTypeOf(itemOf(orders.dropDuplicates({ key: (order) => order.id }).late())).toEqualTypeOf<Order>()
  expectTypeOf(itemOf(byId.intervalJoin(byId))).toEqualTypeOf<Pair<number, Pair<Order, Order>>>()
  expectTypeOf(itemOf(byId.intervalJoin(byId, { outer: 'left' }))[1]).toEqualTypeOf<Pair<Order, Order | undefined>>()
  expectTypeOf(itemOf(byId.intervalJoin(byId, { outer: 'right' }))[1]).toEqualTypeOf<Pair<Order | undefined, Order>>()
  expectTypeOf(itemOf(byId.intervalJoin(notes, { outer: 'full' }))[1][0]).toEqualTypeOf<Order | undefined>()
  expectTypeOf(itemOf(byId.joinTable(names))).toEqualTypeOf<Pair<number, Pair<Order, string>>>()
  expectTypeOf(itemOf(byId.joinTable(names, { outer: 'left' }))[1][1]).toEqualTypeOf<string | undefined>()
  expectTypeOf(itemOf(orders.windowByEventTime(over).top(3, ({ id }) => id))).toEqualTypeOf<
    Pair<null, Windowed<Order[]>>
  >()

  const alerts: Stream<string> = byId.process({
    state: { last: states.value<Date>(), all: states.list<Order>(), seen: states.map<string, number>({ ttl: '1h' }) },
    onItem(order, { key, state, emit }) {
      expectTypeOf([order, key] as const).toEqualTypeOf<readonly [Order, number]>()
      expectTypeOf(state.last.get()).toEqualTypeOf<Date | undefined>()
      expectTypeOf([...state.all]).toEqualTypeOf<Order[]>()
      expectTypeOf(state.seen.get('a')).toEqualTypeOf<number | undefined>()
      // @ts-expect-error A result has the type of the stream.
      emit(1)
      // @ts-expect-error State keeps its type.
      state.all.push(1)
    },
    onTimer: ({ emit, state }) => emit(String(state.all.length)),
  })
  alerts.print()

  const byLong = orders.keyBy((order) => BigInt(order.id))
  // @ts-expect-error 42n is not 42.
  byId.intervalJoin(byLong)
  // @ts-expect-error
  byLong.joinTable(names)
  // @ts-expect-error A stream is no table.
  byId.joinTable(notes)
  // @ts-expect-error The partner may be missing.
  byId.intervalJoin(byId, { outer: 'left' }).map(([, [, partner]]) => partner.id)
  // @ts-expect-error
  orders.process({ onItem() {} })
  // @ts-expect-error
  orders.toTable()
})
// @ts-expect-error
void testJob(timed, { args: { limit: 'none' } })
void testJob(timed, { args: { limit: 1 } }).then((run) => run.restart(timed))
