import fc from 'fast-check'
import { expect, it } from 'vitest'
import { siteOf } from '../../../src/runtime/connectors/kafka/placement/broker-sites.ts'
import { prefer } from '../../../src/runtime/driver/placement/prefer.ts'
import { spread } from '../../../src/runtime/driver/placement/spread.ts'

const keysUpTo = (count) => Array.from({ length: count }, (_, index) => `p${index}`)
const slotSets = fc.array(fc.shuffledSubarray(['a', 'b', 'c', 'd', 'e', 'f'], { minLength: 1 }), { minLength: 2 })

it('stays even through any changes, and moves a key only from a slot that is gone or overfull to one that is short', () => {
  fc.assert(
    fc.property(fc.nat(40), slotSets, (count, history) => {
      const keys = keysUpTo(count)
      let before = new Map()
      for (const slots of history) {
        const after = spread(keys, slots, before)
        const loads = slots.map((slot) => keys.filter((key) => after.get(key) === slot).length)
        expect(loads.reduce((a, b) => a + b)).toBe(count)
        expect(Math.max(...loads) - Math.min(...loads)).toBeLessThanOrEqual(1)

        const moved = keys.filter((key) => before.get(key) !== after.get(key))
        const givers = new Set(moved.map((key) => before.get(key)))
        expect(moved.filter((key) => givers.has(after.get(key)))).toEqual([])
        expect(spread(keys, slots.toReversed(), after)).toEqual(after)
        before = after
      }
    }),
  )
})

it('moves only the share of the executor that joins', () => {
  const keys = keysUpTo(12)
  const before = spread(keys, ['a', 'b', 'c'], new Map())
  const after = spread(keys, ['a', 'b', 'c', 'd'], before)
  expect(keys.filter((key) => before.get(key) !== after.get(key)).map((key) => after.get(key))).toEqual(['d', 'd', 'd'])
})

it('meets preferences up to a bound on each executor, places every key, and then moves none', () => {
  const wishes = fc.array(fc.nat(4), { minLength: 1, maxLength: 40 })
  const nodes = fc.array(fc.nat(3), { minLength: 1, maxLength: 6 })
  fc.assert(
    fc.property(wishes, nodes, fc.integer({ min: 1, max: 3 }), (wished, nodeOf, cores) => {
      const keys = keysUpTo(wished.length)
      const slots = new Map(keysUpTo(cores).flatMap((core) => nodeOf.map((_, id) => [`${id}/${core}`, String(id)])))
      const preferences = Array.from(
        Map.groupBy(keys, (_, index) => wished[index]),
        ([node, group]) => ({
          keys: group,
          executors: nodeOf.flatMap((own, id) => (own === node ? String(id) : [])),
        }),
      )
      const placed = prefer(keys, slots, preferences, new Map())
      expect([...placed.keys()].sort()).toEqual(keys.toSorted())

      const canShare = nodeOf.length > 1 && keys.length > 1
      const bound = Math.min(Math.ceil((1.5 * keys.length) / nodeOf.length), keys.length - Number(canShare))
      for (const held of Map.groupBy(placed.values(), (slot) => slots.get(slot)).values())
        expect(held.length).toBeLessThanOrEqual(bound)
      for (const { keys: group, executors } of preferences) {
        const local = group.filter((key) => executors.includes(slots.get(placed.get(key))))
        expect(local.length).toBe(Math.min(group.length, bound * executors.length))
      }
      expect(prefer(keys, slots, preferences, placed)).toEqual(placed)
    }),
    { numRuns: 2000 },
  )
})

it.each([
  ['the name of its pod', { host: 'kafka-7.headless.ns.svc' }, { node: 'a', zone: 'zone-a' }],
  ['the address of its pod', { host: '10.0.0.2' }, { node: 'b' }],
  ['that address as a name', { host: '10-0-0-2.ns.pod' }, { node: 'b' }],
  ['its id, behind a load balancer', { host: 'lb.example', id: 7 }, { node: 'a', zone: 'zone-a' }],
  ['its address rather than its id', { host: '10.0.0.2', id: 7 }, { node: 'b' }],
  ["a node's own address", { host: '192.168.0.3' }, { node: 'c' }],
  ['its rack', { host: 'outside', rack: 'zone-x' }, { zone: 'zone-x' }],
  ['its rack, translated', { host: 'outside', rack: 'use1-az1' }, { zone: 'us-east-1c' }],
  ['nothing', { host: 'outside' }, {}],
])('finds a broker by %s', (_, broker, site) => {
  const pods = [
    { name: 'kafka-7', ip: '10.0.0.1', node: 'a', id: 7 },
    { name: 'kafka-8', ip: '10.0.0.2', node: 'b', id: 8 },
  ]
  const maps = { zones: new Map([['a', 'zone-a']]), rackZones: new Map([['use1-az1', 'us-east-1c']]) }
  expect(
    siteOf({ id: 0, rack: null, ...broker }, { pods, nodes: [{ name: 'c', ip: '192.168.0.3' }], ...maps }),
  ).toEqual(site)
})

it('shares every topic with an executor that joins', () => {
  const keys = ['a0', 'a1', 'a2', 'a3', 'b0', 'b1', 'b2', 'b3']
  const after = spread(keys, ['old', 'new'], spread(keys, ['old'], new Map()))
  expect(keys.filter((key) => after.get(key) === 'new')).toEqual(['a1', 'a3', 'b1', 'b3'])
})
