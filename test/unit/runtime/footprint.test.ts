import { build } from 'esbuild'
import { expect, it } from 'vitest'
import { ENTRIES } from '../../../src/common/own-files.ts'

it.each([
  ['api', []],
  ['worker', ['@node-rs/crc32', 'dot-properties']],
  ['executorProcess', ['dot-properties', 'pino']],
])('%s loads only these packages at its start: %j', async (name, packages) => {
  const entry = `src/${ENTRIES[name]}.ts`
  const options = { bundle: true, write: false, metafile: true, format: 'esm', platform: 'node', packages: 'external' }
  const { inputs } = (await build({ entryPoints: [entry], ...options })).metafile
  const loaded = new Set([entry])
  for (const file of loaded)
    for (const { path, kind } of inputs[file]?.imports ?? []) if (kind === 'import-statement') loaded.add(path)
  expect([...loaded].filter((path) => !/^(src\/|node:|\.|<)/.test(path)).sort()).toEqual(packages)
})
