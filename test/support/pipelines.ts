import fc from 'fast-check'

// Random pipelines over [key, number] pairs. Each node can build its stream, and can say by a naive model what that
// stream holds: `model(past, index)` looks only at `past`, the list of batches { time, records } up to that index.

export const INTERVAL_MS = 200

const add = (a, b) => a + b
const sum = (numbers) => numbers.reduce(add, 0)
const grouped = (pairs) =>
  [...Map.groupBy(pairs, ([key]) => key)].map(([key, same]) => [key, same.map(([, value]) => value)])
const summed = (pairs) => grouped(pairs).map(([key, values]) => [key, sum(values)])
const duration = (ticks) => `${ticks * INTERVAL_MS}ms`

/** `compute` gets the indexes, up to now, at which the first input was due. Results are remembered for each batch. */
function node(name, inputs, build, compute, { slide = inputs[0]?.slide ?? 1, length } = {}) {
  const known = new WeakMap()
  const isDue = (batch) => batch.time % (slide * INTERVAL_MS) === 0
  const model = (past, index) => {
    if (!isDue(past[index])) return []
    const earlier = past.flatMap((batch, at) => (at <= index && (inputs[0]?.isDue(batch) ?? true) ? at : []))
    const of = (input, at = index) => inputs[input].model(past, at)
    if (!known.has(past[index])) known.set(past[index], compute({ past, index, time: past[index].time, earlier, of }))
    return known.get(past[index])
  }
  const stream = (source) => build(...(inputs.length > 0 ? inputs.map((input) => input.stream(source)) : [source]))
  return { inputs, slide, length, isDue, model, stream, toString: () => `${name}(${inputs.join(', ')})` }
}

const plain = (name) =>
  node(
    name,
    [],
    (source) => source(name).map(({ value }) => value),
    ({ past, index }) => past[index].records[name].flat().map(({ value }) => value),
  )

/** An item's event time is its number, in seconds. */
function byEventTime(name, delay) {
  const options = {
    time: ([, n]) => n * 1000,
    key: ([key]) => key,
    length: '4s',
    slide: '2s',
    delay: `${delay}s`,
    idleAfter: '1d',
  }
  const build = (source) =>
    source(name)
      .map(({ value }) => value)
      .windowByEventTime(options)
      .count()
      .map(([key, { start, value }]) => [key, value * 100 + start / 1000 + 2])
  return node(`eventTime ${name} ${delay}`, [], build, ({ past, index }) => {
    const watermarkAfter = (at) =>
      Math.min(
        ...[0, 1].map((partition) =>
          Math.max(
            ...past.slice(0, at + 1).flatMap(({ records }) => records[name][partition].map(({ value }) => value[1])),
          ),
        ),
      ) - delay
    const accepted = past
      .slice(0, index + 1)
      .flatMap(({ records }, at) =>
        records[name]
          .flat()
          .flatMap(({ value: [key, n] }) =>
            [n - (n % 2), n - (n % 2) - 2]
              .filter((start) => start + 4 > watermarkAfter(at - 1))
              .map((start) => [`${key} ${start}`, 1]),
          ),
      )
    return summed(accepted).flatMap(([id, count]) => {
      const [key, start] = [id.split(' ')[0], Number(id.split(' ')[1])]
      return start + 4 > watermarkAfter(index - 1) && start + 4 <= watermarkAfter(index)
        ? [[key, count * 100 + start + 2]]
        : []
    })
  })
}

const NARROW = [
  ['double', (s) => s.mapValues((n) => (n * 2) % 7), (pairs) => pairs.map(([key, n]) => [key, (n * 2) % 7])],
  ['filter', (s) => s.filter(([, n]) => n % 3 !== 0), (pairs) => pairs.filter(([, n]) => n % 3 !== 0)],
  [
    'rekey',
    (s) => s.map(([, n]) => [`k${n % 3}`, n]).reduceByKey(add),
    (pairs) => summed(pairs.map(([, n]) => [`k${n % 3}`, n])),
  ],
  ['repartition', (s) => s.repartition(3), (pairs) => pairs],
  ['count', (s) => s.count().map((n) => ['count', n]), (pairs) => [['count', pairs.length]]],
  ['twice', (s) => s.union(s.mapAsync(async (pair) => pair)), (pairs) => [...pairs, ...pairs]],
]

function windowed(kind, input, lengthInSlides, slide) {
  const length = lengthInSlides * input.slide
  const options = { length: duration(length), slide: duration(slide) }
  const inverse = (a, b) => a - b
  const within = ({ past, earlier, of }, time) =>
    earlier
      .filter((at) => past[at].time <= time && past[at].time > time - length * INTERVAL_MS)
      .flatMap((at) => of(0, at))
  // Without a filter, a key stays once a window has shown it.
  const everShown = (context) =>
    context.earlier
      .map((at) => context.past[at].time)
      .filter((time) => time % (slide * INTERVAL_MS) === 0)
      .flatMap((time) => within(context, time))
  const [build, compute] = {
    raw: [(s) => s.window(options), (pairs) => pairs],
    reduced: [(s) => s.reduceByKeyAndWindow(add, options), summed],
    grouped: [
      (s) => s.groupByKeyAndWindow(options).mapValues(({ length }) => length),
      (pairs) => grouped(pairs).map(([key, values]) => [key, values.length]),
    ],
    filtered: [
      (s) => s.reduceByKeyAndWindow(add, { ...options, inverse, filter: ([, n]) => n !== 0 }),
      (pairs) => summed(pairs).filter(([, n]) => n !== 0),
    ],
    inverse: [
      (s) => s.reduceByKeyAndWindow(add, { ...options, inverse }),
      (pairs, context) => summed([...pairs, ...everShown(context).map(([key]) => [key, 0])]),
    ],
  }[kind]
  return node(
    `${kind} ${length}/${slide}`,
    [input],
    build,
    (context) => compute(within(context, context.time), context),
    { slide, length },
  )
}

/** Changes its state in place, and also without input, until it deletes the key. */
function updateState(input) {
  const update = (values, state = { total: 0, idle: 0 }) => {
    state.total += sum(values)
    state.idle = values.length > 0 ? 0 : state.idle + 1
    return state.idle > 2 ? undefined : state
  }
  return node(
    'updateState',
    [input],
    (s) => s.updateStateByKey(update, { initial: [['a', { total: 5, idle: 0 }]] }).mapValues(({ total }) => total),
    ({ earlier, of }) => {
      let state = [['a', { total: 5, idle: 0 }]]
      for (const at of earlier) {
        const [before, fresh] = [new Map(state), new Map(grouped(of(0, at)))]
        state = [...new Set([...before.keys(), ...fresh.keys()])]
          .map((key) => [key, update(fresh.get(key) ?? [], before.get(key))])
          .filter(([, kept]) => kept)
      }
      return state.map(([key, { total }]) => [key, total])
    },
  )
}

/** Gives its snapshots, and the totals of keys as they time out. */
function mapWithState(input, timeout) {
  const build = (s) => {
    const fn = (key, n, state) =>
      state.isTimingOut() ? [`gone-${key}`, state.get()] : state.update((state.getOption() ?? 0) + n)
    const results = s.mapWithState(fn, { timeout: duration(timeout) })
    return results.union(results.stateSnapshots())
  }
  return node(`mapWithState ${timeout}`, [input], build, ({ past, earlier, of }) => {
    const state = new Map()
    let gone = []
    for (const at of earlier) {
      const { time } = past[at]
      for (const [key, n] of of(0, at)) state.set(key, { total: (state.get(key)?.total ?? 0) + n, seenAt: time })
      gone = [...state].filter(([, { seenAt }]) => seenAt < time - timeout * INTERVAL_MS)
      for (const [key] of gone) state.delete(key)
    }
    return [
      ...gone.map(([key, { total }]) => [`gone-${key}`, total]),
      ...[...state].map(([key, { total }]) => [key, total]),
    ]
  })
}

/** Both sides are windowed to one slide first. */
function joined(left, right, length) {
  const slide = left.slide === right.slide ? left.slide : left.slide * right.slide
  const sides = [windowed('raw', left, length, slide), windowed('reduced', right, length, slide)]
  const build = (a, b) =>
    a
      .fullOuterJoin(b)
      .mapValues(([x = 1, y = 2]) => (x * y) % 11)
      .reduceByKey(add)
  return node('join', sides, build, ({ of }) => {
    const [a, b] = [0, 1].map((side) => new Map(grouped(of(side))))
    return [...new Set([...a.keys(), ...b.keys()])].map((key) => [
      key,
      sum((a.get(key) ?? [1]).flatMap((x) => (b.get(key) ?? [2]).map((y) => (x * y) % 11))),
    ])
  })
}

const small = fc.integer({ min: 1, max: 3 })
const sourceName = fc.constantFrom('left', 'right')

export function pipelines(depth) {
  const leaf = fc.oneof(
    sourceName.map(plain),
    sourceName.map(plain),
    fc.tuple(sourceName, fc.nat(3)).map((args) => byEventTime(...args)),
  )
  if (depth === 0) return leaf
  const input = pipelines(depth - 1)
  const kind = fc.constantFrom('raw', 'reduced', 'grouped', 'filtered', 'inverse')
  const window = fc
    .tuple(kind, input, small, fc.constantFrom(1, 1, 2))
    .map(([name, from, length, slide]) => windowed(name, from, length, slide * from.slide))
  return fc.oneof(
    fc
      .tuple(fc.constantFrom(...NARROW), input)
      .map(([[name, build, compute], from]) => node(name, [from], build, ({ of }) => compute(of(0)))),
    window,
    window,
    input.map(updateState),
    fc.tuple(input, small).map((args) => mapWithState(...args)),
    fc.tuple(input, leaf, small).map((args) => joined(...args)),
  )
}

export const nodesOf = (pipeline) => [pipeline, ...pipeline.inputs.flatMap(nodesOf)]
