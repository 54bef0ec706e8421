import fc from 'fast-check'
import { describe, expect, it } from 'vitest'
import { decodeValue, encodeKey, encodeValue } from '../../../src/runtime/core/values.ts'
import { runBatches } from '../../../src/testing/index.ts'
import { itemsOf } from '../../support/vectors.ts'

describe('stored values', () => {
  const anything = fc.anything({
    withBigInt: true,
    withDate: true,
    withMap: true,
    withSet: true,
    withTypedArray: true,
    withUnicodeString: true,
    key: fc.constantFrom('a', '$', 'v', '__proto__', '"$"'),
  })

  it('keep an object without a prototype as such, and refuse a subclass', () => {
    expect(decodeValue(encodeValue(Object.create(null))).constructor).toBeUndefined()
    expect(() => encodeValue(new (class Tally extends Map {})())).toThrow('State cannot hold a Tally')
  })

  it('come back as they were', () => {
    fc.assert(
      fc.property(anything, (value) => {
        expect(decodeValue(encodeValue(value))).toStrictEqual(value)
      }),
      { numRuns: 1000 },
    )
  })

  it('that are keys have one text, which they keep when decoded and encoded again', () => {
    fc.assert(
      fc.property(anything, (key) => encodeKey(decodeValue(encodeKey(key))) === encodeKey(key)),
      { numRuns: 500 },
    )
  })

  it('keep the text that stored state has', () => {
    const value = {
      m: new Map([[1n, new Set([new Date(5)])]]),
      b: Buffer.of(1),
      u: undefined,
      n: [Number.NaN, -0],
      $: 1,
    }
    expect(encodeValue(value)).toBe(
      '{"$":"Object","v":[["m",{"$":"Map","v":[[{"$":"bigint","v":"1"},{"$":"Set","v":[{"$":"Date","v":5}]}]]}],["b",{"$":"Buffer","v":"AQ=="}],["u",{"$":"undefined","v":0}],["n",[{"$":"number","v":"NaN"},-0]],["$",1]]}',
    )
  })

  class Basket {
    items = []
  }
  const cycle = {}
  cycle.self = cycle

  it.each([
    [{ fn() {} }, 'a function'],
    [new Basket(), 'a Basket'],
    [[/a/], 'a RegExp'],
    [cycle, 'something that contains itself'],
  ])("that cannot be stored fail with the operator's name and the key (%#)", async (value, what) => {
    const message = (method) =>
      new RegExp(`${method} "baskets" failed at .*state.test.ts:\\d+, on key "a": State cannot hold ${what}`)
    await expect(
      itemsOf((s) => s.mapWithState((_key, _n, state) => state.update(value), { name: 'baskets' }), ['a1']),
    ).rejects.toThrow(message('mapWithState'))
    await expect(itemsOf((s) => s.updateStateByKey(() => value, { name: 'baskets' }), ['a1'])).rejects.toThrow(
      message('updateStateByKey'),
    )
  })
})

describe('changing a value in place', () => {
  it('does not reach the state of mapWithState, before or after update, or from a later step', async () => {
    const fn = (_key, n, state) => {
      state.getOption()?.push('not updated')
      const list = [...(state.getOption() ?? []), n]
      state.update(list)
      list.push('after the update')
      return state.get()
    }
    const build = (s) => s.mapWithState(fn).map((list) => list.splice(0).join())
    expect(await itemsOf(build, ['a1 a2 / a3'])).toEqual([['1', '1,2'], ['1,2,3']])
  })

  it('does not reach a window, or the totals of one with an inverse', async () => {
    const emptying = (stream) => stream.map(([, list]) => list.splice(0).join())
    const lists = (s) => s.mapValues((n) => [n])
    const append = (a, b) => (a.push(...b), a)
    expect(await itemsOf((s) => emptying(lists(s).window({ length: '2s' })), ['a1 / -'])).toEqual([['1'], ['1']])
    for (const inverse of [undefined, (a, b) => a.slice(b.length)]) {
      expect(
        await itemsOf(
          (s) => emptying(lists(s).reduceByKeyAndWindow(append, { length: '2s', inverse })),
          ['a1 / a2 / a3'],
        ),
      ).toEqual([['1'], ['1,2'], ['2,3']])
    }
  })
})

it.each([
  [(_key, _n, state) => state.get(), {}, 'This key has no state'],
  [(_key, _n, state) => (state.remove(), state.update(1)), {}, 'after remove()'],
  [(_key, _n, state) => state.update(1), { timeout: '1ms' }, 'timing out cannot be changed'],
])('refuses a wrong use of state (%#)', async (fn, options, expected) => {
  await expect(itemsOf((s) => s.mapWithState(fn, options), ['a1 / -'])).rejects.toThrow(expected)
})

it('windows raw records, and keeps state under tuples and objects', async () => {
  const [, { items }] = await runBatches(({ source }) => source('in').window({ length: '2s' }), {
    inputs: { in: [[Buffer.of(7)], []] },
  })
  expect(items).toEqual([
    { topic: 'in', partition: 0, offset: 0, timestamp: 1000, key: null, value: Buffer.of(7), headers: [] },
  ])
  const keys = [[[{ a: 1, b: [2n] }, 1]], [[{ b: [2n], a: 1 }, 1]]]
  expect((await itemsOf((s) => s.updateStateByKey((values, sum = 0) => sum + values.length), [keys]))[1]).toEqual([
    [{ a: 1, b: [2n] }, 2],
  ])
})
