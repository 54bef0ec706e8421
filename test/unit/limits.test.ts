import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { zstdCompressSync } from 'node:zlib'
import { expect, it } from 'vitest'
import { readSmallFile } from '../../src/common/files.ts'
import { states } from '../../src/index.ts'
import { decompress } from '../../src/kafka/records/compression.ts'
import { decodeValue, encodeValue } from '../../src/runtime/core/values.ts'
import { checkPayloadSize } from '../../src/runtime/rpc/channel.ts'
import { checkJob } from '../../src/spec/check.ts'
import { parseJaas } from '../../src/spec/client/jaas.ts'
import { mergeLayers } from '../../src/spec/client/layers.ts'
import { readDocuments } from '../../src/spec/manifests/documents.ts'
import { formatProblem } from '../../src/spec/problems.ts'
import { runBatches } from '../../src/testing/index.ts'
import { numbers, scratch } from '../support/job.ts'

const fileWith = (content) => join(scratch({ file: content }), 'file')
const run = (build) => runBatches(build, { inputs: { in: [[1]] } })

function check({ name = 'job', source, ...fields }) {
  const spec = {
    kafka: { params: { 'bootstrap.servers': 'a:1' } },
    sources: [{ name: 'in', subscribe: ['in'], ...source }],
    code: { path: 'job.ts' },
    ...fields,
  }
  const { problems } = checkJob({
    apiVersion: 'millrace.dev/v1alpha1',
    kind: 'KafkaStreamJob',
    metadata: { name },
    spec,
  })
  if (problems) throw new Error(problems.map(formatProblem).join())
}

/** By the start of its row: what brings `n` of the thing, and what the refusal says. */
const PROBES = {
  'A manifest file': [(n) => readDocuments(fileWith('#'.repeat(n))), 'larger than 16 MiB'],
  "A job's name": [(n) => check({ name: 'a'.repeat(n) }), 'metadata.name'],
  'Inline code': [(n) => check({ code: { inline: ';'.repeat(n) } }), 'spec.code.inline'],
  Executors: [(n) => check({ executors: { replicas: n } }), 'spec.executors.replicas'],
  'Partitions in a list': [
    (n) =>
      check({ source: { startingOffsets: numbers(0, n).map((partition) => ({ topic: 'in', partition, offset: 0 })) } }),
    'startingOffsets',
  ],
  'A file of credentials': [(n) => readSmallFile(fileWith(Buffer.alloc(n))), 'larger than 4 MiB'],
  'Properties in': [
    (n) => {
      const file = fileWith(
        numbers(0, n)
          .map((each) => `key${each}=1\n`)
          .join(''),
      )
      mergeLayers([{ kind: 'file', file, origin: { path: [], label: 'the file' } }])
    },
    'more than 500 properties',
  ],
  'A JAAS line': [(n) => parseJaas('Module required a='.padEnd(n, 'b')), 'longer than'],
  // The source and the test's own output are two.
  'Steps in a job': [
    (n) => run(({ source }) => numbers(2, n).reduce((stream) => stream.map((item) => item), source('in'))),
    'at most 5000 steps',
  ],
  'States of one': [
    (n) => {
      const state = Object.fromEntries(numbers(0, n).map((each) => [`s${each}`, states.value()]))
      return run(({ source }) =>
        source('in')
          .keyBy(String)
          .process({ state, onItem() {} }),
      )
    },
    'at most 100 states',
  ],
  Counters: [
    (n) => run(({ source, counter }) => (numbers(0, n).forEach((each) => counter(`c${each}`)), source('in'))),
    'at most 200 counters',
  ],
  'Windows on event time': [
    (n) =>
      run(({ source }) =>
        source('in')
          .windowByEventTime({ time: () => 0, length: `${n}s`, slide: '1s' })
          .count(),
      ),
    'a 1000th of it',
  ],
  'Levels of nesting': [
    (n) => decodeValue(encodeValue(numbers(0, n).reduce((inner) => [inner], 0))),
    'nested 200 deep',
  ],
  'A record batch': [(n) => decompress(4, zstdCompressSync(Buffer.alloc(n))), 'limit of 256 MiB'],
  'A lookup table': [(n) => checkPayloadSize(n, 'It', ''), 'limit of 256 MiB'],
}

const table = readFileSync('docs/architecture.md', 'utf8').split('## Limits')[1]
const rows = Array.from(table.matchAll(/^\| (.*?) \| (.*?) \|/gm), ([, what, limit]) => [what, limit]).slice(1)

it('has a documented limit for each probe', () => expect(rows).toHaveLength(Object.keys(PROBES).length))

it.each(rows)('%s: takes %s, and refuses one more', async (what, limit) => {
  const [, [bring, refusal]] = Object.entries(PROBES).find(([start]) => what.startsWith(start))
  const n = Number.parseInt(limit.replaceAll(',', ''), 10) * (limit.endsWith('MiB') ? 2 ** 20 : 1)
  await bring(n)
  await expect(async () => bring(n + 1)).rejects.toThrow(refusal)
})
