// Runs the manual's TypeScript among the streams and functions that it takes for granted. The tutorial, the Spark page
// and `readRanges` are tested on Kafka.

import assert from 'node:assert/strict'
import { readdirSync } from 'node:fs'
import { open } from 'node:fs/promises'
import { stripTypeScriptTypes } from 'node:module'
import { join, resolve } from 'node:path'
import { compileFunction } from 'node:vm'
import { afterEach, expect, it, vi } from 'vitest'
import { z } from 'zod'
import { outputOf } from '../../../dev/servers/process.ts'
import { buildGraph } from '../../../src/api/job.ts'
import { Stream } from '../../../src/api/stream.ts'
import * as millrace from '../../../src/index.ts'
import { toProgram } from '../../../src/runtime/graph/program.ts'
import * as testing from '../../../src/testing/index.ts'
import { snippetsIn } from '../../support/docs.ts'
import { scratch } from '../../support/job.ts'

afterEach(() => void vi.restoreAllMocks())

const { defineJob, formats } = millrace
const ORDER = { id: 'a', customerId: 'c', amount: 150, placedAt: 1000, skus: ['x'], at: 1000 }
const CHANGE = { op: 'c', after: { id: 1 } }
const RECORDS = {
  orders: { key: 1, value: ORDER },
  lines: { value: 'a b a' },
  names: { key: 'c', value: 'Mill' },
  changes: { value: CHANGE },
  users: { value: CHANGE },
  events: { value: { id: 1 } },
  ...Object.fromEntries(['images', 'web', 'mobile'].map((name) => [name, { value: 'a' }])),
  ...Object.fromEntries(['stock', 'prices', 'temperatures'].map((name) => [name, { value: 1 }])),
}

const codeOf = (snippet) => stripTypeScriptTypes(snippet).replace(/^import .*/gm, '')
const evaluate = compileFunction('with (given) return eval(code)', ['given', 'code'])

function functions(sent) {
  const folder = scratch()
  const send = async (lines) => void sent.push(...lines)
  return {
    ...millrace,
    ...testing,
    z,
    assert,
    send,
    Order: z.object({ id: z.string(), amount: z.number(), at: z.coerce.date() }),
    audit: millrace.defineSink({ open: () => ({ writer: (context) => millrace.bufferedWriter(context, send) }) }),
    readAllLines: () => sent,
    open: (name, flags) => open(join(folder, name), flags),
    fetchCustomer: async (id) => ({ id }),
    fetchCustomers: async (ids) => ids.map((id) => ({ id })),
    openStore() {},
  }
}

/** Each is built only if the snippet names it. */
function manualStreams(source) {
  const timed = (name, options) => source(name, options).withEventTime(() => 1000)
  const makers = {
    lines: () => source('lines').map(({ value }) => value),
    words: () => streams.lines.flatMap((line) => line.split(' ')),
    counts: () => streams.words.countByValue(),
    totals: () => streams.counts,
    amounts: () => streams.counts,
    rows: () => streams.counts.map(([word, count]) => ({ word, count })),
    orders: () =>
      source('orders', { value: formats.json() }).map(({ value }) => ({ ...value, at: new Date(value.at) })),
    timedOrders: () => streams.orders.withEventTime(({ placedAt }) => placedAt),
    ordersById: () => streams.timedOrders.keyBy(({ id }) => id),
    paymentsByOrder: () => streams.ordersById.mapValues(({ amount }) => amount),
    customers: () =>
      timed('names')
        .mapToPair(({ key, value }) => [key, value])
        .toTable(),
  }
  const made = {}
  const getters = Object.entries(makers).map(([name, make]) => [name, { get: () => (made[name] ??= make()) }])
  const streams = Object.defineProperties({}, Object.fromEntries(getters))
  return streams
}

/** The page on event time has streams of its own, which take their time from the records. */
function eventTimeStreams(source) {
  const timed = (name) =>
    source(name, { value: formats.json() })
      .withEventTime(({ timestamp }) => timestamp)
      .map(({ value }) => value)
  return {
    Order: z.object({ id: z.string(), placedAt: z.number() }),
    orders: timed('orders'),
    clicks: timed('clicks'),
    payments: timed('payments').keyBy(String),
    logins: timed('logins').keyBy(String),
  }
}

/**
 * By output, the items of a snippet. A stream that it ends with or declares last gets an output too. `recordsOf` gives
 * the records of each source that is read.
 */
async function itemsOf(snippet, recordsOf, streamsOf = manualStreams) {
  const [given, code] = [functions([]), codeOf(snippet)]
  const own = code.includes('export default') && evaluate(given, code.replace('export default', ''))
  const last = /^(?:.*\n)*const (\w+)/.exec(code)?.[1]
  const build = (context) => {
    if (own) return own.build(context)
    const { source } = context
    const scope = Object.setPrototypeOf(streamsOf(source), { ...given, ...context })
    const value = evaluate(scope, last ? `${code}\n;${last}` : code)
    if (value instanceof Stream) value.print()
    else if (code.includes('.toTable(')) scope.ordersById.joinTable(value, { outer: 'left' }).print()
    else if (code.startsWith('formats.')) source('changes', { value }).print()
    else if (code.startsWith('const audit')) scope.lines.to(value)
  }
  for (const method of ['log', 'table']) vi.spyOn(console, method).mockImplementation(() => {})
  const [job, args] = [defineJob(build), { level: 'a' }]
  const { outputs, sources } = toProgram(await buildGraph(job, { batchIntervalMs: 1000, args }))
  const run = await testing.testJob(job, { args })
  await run.send(Object.fromEntries(sources.map((name) => [name, recordsOf(name) ?? []])))
  await run.end()
  return Array.from(outputs.values(), (name) => run.take(name))
}

const needsKafka = (snippet) => snippet.includes('readRanges(')
const isOnTesting = (snippet) => /\b(run\.|testJob\(|runBatches\(|checkSink\()/.test(snippet)
const PAGES = [
  'api',
  'change-capture',
  'concepts',
  'files',
  'formats',
  'jobs',
  'monitoring',
  'operators',
  'outputs',
  'sinks',
  'sources',
  'state',
]
const ELSEWHERE = ['event-time', 'from-spark', 'testing-jobs', 'tutorial']
const all = PAGES.flatMap((page) => snippetsIn(page, 'ts')).filter((snippet) => !needsKafka(snippet))

it('every page with TypeScript is tested', () => {
  const pages = readdirSync('docs').flatMap((name) => /^(.*)\.md$/.exec(name)?.[1] ?? [])
  expect(pages.filter((page) => snippetsIn(page, 'ts').length > 0).sort()).toEqual([...PAGES, ...ELSEWHERE].sort())
})

it.each(all.filter((snippet) => !isOnTesting(snippet)))('items come out of %s', async (snippet) => {
  const records = snippet.includes('item: z.string()')
    ? { orders: { key: 1, value: { id: 1, item: 'a', count: 2 } } }
    : { orders: snippet.includes('applyChanges') ? RECORDS.changes : undefined }
  const items = (await itemsOf(snippet, (name) => [records[name] ?? RECORDS[name]])).flat()
  // These emit nothing: they only fill their state.
  const isSilent = /state: \{ (last|amounts):|^const gone|^amounts/.test(snippet)
  expect(items.length === 0).toBe(isSilent)
})

it.each(all.filter(isOnTesting))('this passes: %s', async (snippet) => {
  const source = snippet.includes('orders') ? 'orders' : 'lines'
  const job = defineJob((context) => {
    const [records, seen] = [context.source(source), context.counter('seen')]
    const words = records.flatMap(({ value }) => value.split(' ').map((word) => (seen.add(), word)))
    if (snippet.includes('settlements')) records.toKafka('settlements', () => ({ key: 'a', value: 'paid' }))
    else words.countByValue().print()
  })
  const run = await testing.testJob(job)
  await run.send({ [source]: [{ value: 'a a' }] })
  const running = evaluate({ ...functions([]), job, run }, `(async () => {\n${codeOf(snippet)}\n})()`)
  await expect(running).resolves.toBeUndefined()
})

it('the snippets on event time do what their page says', async () => {
  const [joined, windows, table, timers] = snippetsIn('event-time', 'ts')
  const firstOutput = async (snippet, records) => (await itemsOf(snippet, (name) => records[name], eventTimeStreams))[0]
  // These two end with the stream that the page speaks of, which is not the one that they declare last.
  const named = (snippet) => snippet.replace(/^orders\./m, 'const result = $&')
  const order = { id: 'a', placedAt: 1, customerId: 'c' }
  const orders = [{ value: order }]
  expect(await firstOutput(named(joined), { orders })).toEqual([['a', [{ id: 'a', placedAt: 1 }, undefined]]])
  expect(await firstOutput(named(table), { orders, customers: [{ key: 'c', value: 'Mill' }] })).toEqual([
    ['c', [order, 'Mill']],
  ])
  expect(await firstOutput(windows, { clicks: [{ value: { page: '/' } }] })).toEqual([
    ['/', { start: -3_600_000, end: 82_800_000, value: 1 }],
  ])
  expect(await firstOutput(timers, { logins: [{ value: 1 }, { value: 1, timestamp: 5000 }] })).toEqual([
    '1 has been quiet for a minute',
  ])
})

it.each(snippetsIn('testing-jobs', 'ts'))('a snippet on testing runs as it is: %#', async (snippet) => {
  await expect(
    outputOf(process.execPath, ['--input-type=module-typescript', '--eval', snippet], { cwd: resolve('.') }),
  ).resolves.toBe('')
})

it("the README's job tells paid orders from unpaid ones", async () => {
  const [snippet] = snippetsIn('../README', 'ts')
  const event = (orderId) => ({ value: { orderId, at: 1000 } })
  const records = { orders: [event('a'), event('b')], payments: [event('a')] }
  const items = (await itemsOf(snippet, (name) => records[name])).flat()
  expect(items.map(({ key, value }) => `${key} ${value}`)).toEqual(['a paid', 'b unpaid'])
})
