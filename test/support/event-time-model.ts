// Random pipelines of the operators on event time, each with a naive model that sorts all of its input first.
import fc from 'fast-check'
import { states } from '../../src/index.ts'

export const DISORDER = 6
export const STREAMS = ['a', 'b', 'c']
export const TABLE = 't'
const KEYS = ['x', 'y', 'z']

const ms = (number) => `${number}ms`
const span = fc.integer({ min: 1, max: 9 })
const hashOf = (text) => [...text].reduce((hash, letter) => (hash * 31 + letter.codePointAt(0)) % 1_000_003, 7)
/** Keeps values short, and still lets any difference show. */
const digest = (value) => String(hashOf(JSON.stringify(value)))

const steps = fc.oneof(
  fc.record({ kind: fc.constantFrom('rekey', 'double', 'filter', 'repartition', 'mapAsync') }),
  fc.record({ kind: fc.constant('dropDuplicates'), within: fc.option(span, { nil: undefined }) }),
  fc.record({ kind: fc.constant('process'), ttl: span, ahead: fc.integer({ min: -2, max: 8 }), every: span }),
  fc.record({ kind: fc.constant('joinTable'), outer: fc.constantFrom(undefined, 'left'), within: fc.option(span) }),
  fc.record({
    kind: fc.constant('window'),
    length: span,
    slide: span,
    way: fc.constantFrom('collect', 'count', 'top'),
  }),
  fc.record({ kind: fc.constant('session'), gap: span, way: fc.constantFrom('collect', 'count', 'top') }),
)
const meetings = fc.oneof(fc.record({ kind: fc.constant('union') }), {
  weight: 3,
  arbitrary: fc.record({
    kind: fc.constant('intervalJoin'),
    before: fc.nat(4),
    after: fc.nat(6),
    outer: fc.constantFrom(undefined, 'left', 'right', 'full'),
  }),
})
const run = fc.array(steps, { maxLength: 2 })

/** Each branch takes one more source through some steps, meets what there is so far, and goes on. */
export const pipelines = fc.array(fc.record({ own: run, meeting: meetings, after: run }), {
  minLength: 1,
  maxLength: 3,
})

export const records = fc
  .array(
    fc.record({
      source: fc.constantFrom(...STREAMS, TABLE),
      partition: fc.nat(1),
      key: fc.constantFrom(...KEYS),
      time: fc.nat(50),
      lag: fc.constantFrom(0, 0, 1, 3, DISORDER),
      isTombstone: fc.constantFrom(false, false, false, true),
    }),
    { minLength: 25, maxLength: 70, size: 'max' },
  )
  .map((all) =>
    all
      .toSorted((a, b) => a.time + a.lag - b.time - b.lag)
      .map((each, id) => ({ ...each, value: each.source === TABLE && each.isTombstone ? null : `v${id}` })),
  )

/** The job's functions, which the model calls too. */
const logicOf = ({ ahead, every }) => ({
  onItem(value, { key, time, state, emit, setTimer, clearTimer }) {
    const hash = hashOf(value)
    emit([key, digest([value, state.last.get(), [...state.all], state.all.length, [...state.seen], state.seen.size])])
    state.last.set(value)
    state.all.push(value)
    state.seen.set(hash % 3, value)
    if (hash % 5 === 0) state.seen.delete((hash + 1) % 3)
    if (hash % 7 === 0) state.all.clear()
    if (hash % 4 === 0) clearTimer(time + 1)
    else setTimer(time + ahead)
  },
  onTimer({ key, time, state, emit, setTimer }) {
    emit([key, digest([time, state.last.get(), state.all.length, state.seen.size])])
    if (time % 3 === 0) setTimer(time + every)
  },
})
const PER_ITEM = {
  rekey: ([, value]) => [[KEYS[hashOf(value) % 3], value]],
  double: ([key, value]) => [
    [key, `${value}l`],
    [key, `${value}r`],
  ],
  filter: (pair) => (hashOf(pair[1]) % 4 === 0 ? [] : [pair]),
}
const rankOf = ([, value]) => hashOf(value) % 3
const duplicateKey = ([key, value]) => key + (hashOf(String(value)) % 2)

/** Builds a pipeline from the parts of either the job or the model. Its last step shows each item's time. */
function compose(pipeline, parts) {
  let count = 0
  const through = (start, all) => all.reduce((from, step) => parts.step(from, step, `op${count++}`), start)
  const last = pipeline.reduce((soFar, { own, meeting, after }, index) => {
    const branch = through(parts.source(STREAMS[index]), own)
    return through(soFar ? parts.meet(soFar, branch, meeting, `op${count++}`) : branch, after)
  }, undefined)
  return parts.show(last)
}

export function jobOf(pipeline) {
  return ({ source }) => {
    const read = (name) =>
      source(name)
        .withEventTime(({ value }) => value.time, { delay: ms(DISORDER), idleAfter: '1d', maxDrift: '4ms' })
        .map(({ value }) => [value.key, value.value])
    const windowed = (stream, { way }, options) =>
      stream
        .windowByEventTime({ key: ([key]) => key, ...options })
        [way](...(way === 'top' ? [2, rankOf] : []))
        .mapValues(({ start, end, value }) => digest([start, end, value]))
    const step = (stream, each, name) => {
      const { kind, within, ttl, outer, length, slide, gap } = each
      if (kind in PER_ITEM) return stream.flatMap(PER_ITEM[kind])
      if (kind === 'repartition') return stream.repartition(3)
      if (kind === 'mapAsync') return stream.mapAsync(async (pair) => pair)
      if (kind === 'dropDuplicates')
        return stream.dropDuplicates({ key: duplicateKey, within: within && ms(within), name })
      if (kind === 'window')
        return windowed(stream, each, { length: ms(length), slide: ms(Math.min(slide, length)), name })
      if (kind === 'session') return windowed(stream, each, { gap: ms(gap), name })
      if (kind === 'joinTable') {
        const updates = within
          ? read(TABLE).dropDuplicates({ key: duplicateKey, within: ms(within), name: `${name}t` })
          : read(TABLE)
        return stream.joinTable(updates.toTable(), { outer, name }).mapValues(digest)
      }
      const lasting = { ttl: ms(ttl) }
      const state = { last: states.value(lasting), all: states.list(lasting), seen: states.map(lasting) }
      return stream.process({ name, state, ...logicOf(each) })
    }
    const meet = (left, right, { kind, before, after, outer }, name) =>
      kind === 'union'
        ? left.union(right)
        : left.intervalJoin(right, { before: ms(before), after: ms(after), outer, name }).mapValues(digest)
    const show = (stream) =>
      stream.process({ name: 'show', onItem: (value, { key, time, emit }) => emit([key, time, value]) })
    compose(pipeline, { source: read, step, meet, show }).toKafka('out', (value) => ({ value }), { name: 'out' })
  }
}

// In the model a stream is all of its items, `{ pair, time, order }`, and the latest time of the records behind them.

function compare(a, b) {
  const at = a.findIndex((part, index) => part !== b[index])
  return at < 0 ? 0 : a[at] < b[at] ? -1 : 1
}
const inOrder = (items) =>
  items.toSorted((a, b) => compare([a.time, a.input ?? 0, ...a.order], [b.time, b.input ?? 0, ...b.order]))

/** Calls `fn` with each key's items in order, and with what emits that key's results. */
function byKey(items, name, fn, keyOf = ([key]) => key) {
  const results = []
  for (const [key, own] of Map.groupBy(inOrder(items), ({ pair }) => keyOf(pair)))
    fn(own, (time, pair) => results.push({ time, pair, order: [`~${name}`, JSON.stringify(key), results.length] }), key)
  return results
}

function withoutDuplicates(items, { within = Infinity }, name) {
  const pass = (own, emit) => {
    let first
    for (const { time, pair } of own) if (first === undefined || time >= first + within) emit((first = time), pair)
  }
  return byKey(items, name, pass, duplicateKey)
}

function windowsOf(items, { kind, length, slide, gap, way }, name) {
  return byKey(items, name, (own, emit, key) => {
    const spans = []
    const step = Math.min(slide, length)
    if (kind === 'window') for (let start = -10 * step; start < 500; start += step) spans.push([start, start + length])
    else for (const { time } of own) spans.push([time < spans.at(-1)?.[1] ? spans.pop()[0] : time, time + gap])
    for (const [start, end] of spans) {
      const pairs = own.filter(({ time }) => time >= start && time < end).map(({ pair }) => pair)
      const top = pairs
        .toSorted((a, b) => rankOf(b) - rankOf(a) || compare([JSON.stringify(a)], [JSON.stringify(b)]))
        .slice(0, 2)
      if (pairs.length > 0)
        emit(end - 1, [key, digest([start, end, { collect: pairs, count: pairs.length, top }[way]])])
    }
  })
}

function processed({ items, latest }, step, name) {
  const logic = logicOf(step)
  return byKey(items, name, (own, emit, key) => {
    const timers = new Set()
    let [time, last, all, seen] = [0, [], [], []]
    const live = (entries) => entries.filter(({ at }) => time < at + step.ttl)
    const without = (field) => (seen = seen.filter((entry) => entry.field !== field))
    const state = {
      last: { get: () => live(last)[0]?.value, set: (value) => (last = [{ value, at: time }]) },
      all: {
        push: (value) => all.push({ value, at: time }),
        clear: () => (all = []),
        get length() {
          return live(all).length
        },
        [Symbol.iterator]: () =>
          live(all)
            .map(({ value }) => value)
            .values(),
      },
      seen: {
        set: (field, value) => without(field).push({ field, value, at: time }),
        delete: without,
        get size() {
          return live(seen).length
        },
        [Symbol.iterator]: () =>
          live(seen)
            .map(({ field, value }) => [field, value])
            .sort(compare)
            .values(),
      },
    }
    const contextAt = (now, setTimer) => ({
      key,
      time: (time = now),
      state,
      emit: (pair) => emit(now, pair),
      setTimer,
      clearTimer: (at) => timers.delete(at),
    })
    for (const item of [...own, { time: Infinity }]) {
      for (let next = Math.min(...timers); next < item.time; next = Math.min(...timers)) {
        timers.delete(next)
        logic.onTimer(contextAt(next, (at) => time < latest && timers.add(at)))
      }
      if (item.pair)
        logic.onItem(
          item.pair[1],
          contextAt(item.time, (at) => timers.add(Math.max(at, time))),
        )
    }
  })
}

function joined(lefts, rights, { before, after, outer }, name) {
  const isMatch = (a, b) => a.pair[0] === b.pair[0] && a.time - before <= b.time && b.time <= a.time + after
  const matches = lefts.flatMap((a) => rights.filter((b) => isMatch(a, b)).map((b) => [a, b]))
  if (outer === 'left' || outer === 'full')
    matches.push(...lefts.filter((a) => !rights.some((b) => isMatch(a, b))).map((a) => [a, undefined]))
  if (outer === 'right' || outer === 'full')
    matches.push(...rights.filter((b) => !lefts.some((a) => isMatch(a, b))).map((b) => [undefined, b]))
  return matches.map((both) => {
    const [key] = both.find(Boolean).pair
    return {
      time: Math.max(...both.map((item) => item?.time ?? -Infinity)),
      pair: [key, digest(both.map((item) => item?.pair[1]))],
      order: [
        `~${name}`,
        JSON.stringify(key),
        ...both.flatMap((item) => (item ? [String(item.time), ...item.order] : '~')),
      ],
    }
  })
}

export function modelOf(pipeline, all) {
  const read = (name) => {
    const own = all.filter(({ source }) => source === name)
    const items = own.map(({ key, value, time, partition }, place) => ({
      pair: [key, value],
      time,
      order: [name, partition, place],
    }))
    return { items, latest: Math.max(...own.map(({ time }) => time)) }
  }
  const withTable = ({ items, latest }, { within, outer }, name) => {
    const table = read(TABLE)
    const updates = within ? withoutDuplicates(table.items, { within }, `${name}t`) : table.items
    const results = byKey([...updates, ...items.map((item) => ({ ...item, input: 1 }))], name, (own, emit, key) => {
      let row
      for (const { time, pair, input } of own) {
        if (!input) row = pair[1] ?? undefined
        else if (row !== undefined || outer) emit(time, [key, digest([pair[1], row])])
      }
    })
    return { items: results, latest: Math.max(latest, table.latest) }
  }
  const step = (from, each, name) => {
    const { kind } = each
    if (kind === 'joinTable') return withTable(from, each, name)
    const ways = {
      dropDuplicates: () => withoutDuplicates(from.items, each, name),
      window: () => windowsOf(from.items, each, name),
      session: () => windowsOf(from.items, each, name),
      process: () => processed(from, each, name),
    }
    const perItem = () =>
      from.items.flatMap((item) => (PER_ITEM[kind]?.(item.pair) ?? [item.pair]).map((pair) => ({ ...item, pair })))
    return { ...from, items: (ways[kind] ?? perItem)() }
  }
  const meet = (left, right, meeting, name) => ({
    items: meeting.kind === 'union' ? [...left.items, ...right.items] : joined(left.items, right.items, meeting, name),
    latest: Math.max(left.latest, right.latest),
  })
  const show = ({ items }) => inOrder(items).map(({ pair: [key, value], time }) => [key, time, value])
  return compose(pipeline, { source: read, step, meet, show })
}
