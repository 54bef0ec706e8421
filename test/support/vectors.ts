import { runBatches } from '../../src/testing/index.ts'

/** "a b / - / c" is three batches, the second empty. `a2` is the pair ['a', 2], `3` a number, and `e` the empty string. */
export function batchesOf(text) {
  const item = (word) => {
    const [, key, number] = /^([a-z]?)(-?\d*)$/.exec(word)
    const name = key === 'e' ? '' : key
    return number === '' ? name : key === '' ? Number(number) : [name, Number(number)]
  }
  return text.split('/').map((batch) => (batch.trim() === '-' ? [] : batch.trim().split(/\s+/).map(item)))
}

/** Order within a batch means nothing. */
export const unordered = (batches) => batches.map((items) => items.map((item) => JSON.stringify(item)).sort())

/** The items of each batch when `build` is given one stream of values for each input, in text or as arrays. */
export async function itemsOf(build, inputs, options = {}) {
  const named = Object.fromEntries(
    inputs.map((input, index) => [`in${index}`, typeof input === 'string' ? batchesOf(input) : input]),
  )
  const job = (context) =>
    build(...Object.keys(named).map((name) => context.source(name).map(({ value }) => value)), context)
  return (await runBatches(job, { inputs: named, ...options })).map(({ items }) => items)
}
