import fc from 'fast-check'
import { expect, it } from 'vitest'
import { encodeKey } from '../../../src/runtime/core/values.ts'
import { handlesOn } from '../../../src/runtime/state/handles.ts'
import { Table } from '../../../src/runtime/state/table.ts'

const KEYS = ['a', 'a\0', 'я', null, 2n ** 63n, ['a', 0]].map(encodeKey)
const awkward = fc.constantFrom(0, '', null, undefined, 2n ** 63n, [], { at: new Date(1) }, 'a\0b')
const kinds = ['set', 'set', 'delete', 'append', 'clear', 'put', 'remove', 'look', 'commit', 'discard']
const steps = fc.array(
  fc.record({
    kind: fc.constantFrom(...kinds),
    key: fc.constantFrom(...KEYS),
    field: fc.constantFrom('f', 'g', 1),
    time: fc.integer({ min: -3, max: 6 }),
    values: fc.array(awkward, { maxLength: 4 }),
  }),
  { maxLength: 80, size: 'max' },
)

it('values, lists, maps and timers match plain collections, through attempts that are committed or dropped', () => {
  fc.assert(
    fc.property(steps, (script) => {
      const tables = { value: new Table(), list: new Table(), map: new Table() }
      const handles = handlesOn((name) => tables[name], { listRowChars: 10 })
      const [value, list, map] = [handles.value('value'), handles.list('list'), handles.map('map')]
      let committed = new Map(KEYS.map((key) => [key, { list: [], map: new Map() }]))
      let model = structuredClone(committed)
      const look = () => {
        for (const [key, own] of model)
          expect([value.get(key), [...list.values(key)], new Map(map.entries(key))]).toEqual([
            own.value,
            own.list,
            own.map,
          ])
        const timers = [...model].flatMap(([key, own]) => (own.value ? { key, time: own.time } : []))
        expect(tables.value.earliest()).toEqual(timers.sort((a, b) => a.time - b.time || (a.key < b.key ? -1 : 1))[0])
      }
      for (const { kind, key, field, time, values } of script) {
        const own = model.get(key)
        const actions = {
          set: () => [value.set(key, values, time), Object.assign(own, { value: values, time })],
          delete: () => [value.delete(key), delete own.value],
          append: () => [list.append(key, values), own.list.push(...values)],
          clear: () => [list.clear(key), own.list.splice(0)],
          put: () => [map.set(key, field, values), own.map.set(field, values)],
          remove: () => [map.delete(key, field), own.map.delete(field)],
          commit: () => [Object.values(tables).map((table) => table.commit()), (committed = structuredClone(model))],
          discard: () => [Object.values(tables).map((table) => table.discard()), (model = structuredClone(committed))],
          look,
        }
        actions[kind]()
      }
      look()
    }),
  )
})

it('an append changes two rows, however long the list is', () => {
  const table = new Table()
  const list = handlesOn(() => table, { listRowChars: 100 }).list('list')
  list.append('k', Array(10_000).fill(1))
  table.commit()
  list.append('k', [2])
  expect(table.changes.size).toBe(2)
})
