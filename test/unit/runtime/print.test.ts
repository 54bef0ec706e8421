import { expect, it } from 'vitest'
import { formatBatch, formatItem } from '../../../src/runtime/connectors/print.ts'

it('frames a batch as Spark does, with dots only when there is more', () => {
  const head = `${'-'.repeat(43)}\nTime: 1000 ms\n${'-'.repeat(43)}\n`
  expect(formatBatch(1000, [], 2)).toBe(`${head}\n`)
  expect(formatBatch(1000, ['a', 'b'], 2)).toBe(`${head}a\nb\n\n`)
  expect(formatBatch(1000, ['a', 'b', 'c'], 2)).toBe(`${head}a\nb\n...\n\n`)
})

it.each([
  [['a', 1], '(a,1)'],
  [['k', [1n, undefined]], '(k,(1,undefined))'],
  [[1, 2, 3], '[1,2,3]'],
  [{ a: { b: 'c' } }, "{ a: { b: 'c' } }"],
])('prints %s as %s', (item, text) => {
  expect(formatItem(item)).toBe(text)
})
