import { fileURLToPath } from 'node:url'
import { z } from 'zod'
import { ownPackage, PACKAGE_ROOT } from '../../../common/own-files.ts'
import { checkJob } from '../../../spec/check.ts'
import { invalidManifest, toYaml } from '../../../spec/manifests/documents.ts'
import { formatProblem } from '../../../spec/problems.ts'
import { API_VERSION, jobSchema, KIND } from '../../../spec/schema.ts'
import type { FromSpark } from './from-spark.ts'

const JOB = `import { defineJob } from 'millrace'

export default defineJob(({ source }) => {
  // Values are strings unless the source has a format. These lose no digit of an id or a price:
  //   source('orders', { value: formats.json({ bigint: true }) })
  //   source('orders', { value: formats.avro({ logicalTypes: true, unions: 'plain' }) })
  //   source('orders', { value: formats.protobuf({ logicalTypes: true }) })
  source('lines')
    .flatMap((record) => record.value?.split(' ') ?? [])
    .mapToPair((word) => [word, 1])
    .reduceByKey((a, b) => a + b)
    .print()
})
`

const TEST = `import assert from 'node:assert/strict'
import { test } from 'node:test'
import { testJob } from 'millrace/testing'
import job from './job.ts'

test('counts the words of each batch', async () => {
  const run = await testJob(job)
  await run.send({ lines: [{ value: 'to be' }, { value: 'or not to be' }] })
  assert.deepEqual(Object.fromEntries(run.take<[string, number]>()), { to: 2, be: 2, or: 1, not: 1 })

  await run.send({ lines: [{ value: 'be' }] })
  assert.deepEqual(run.take(), [['be', 1]])
})
`

const COMPILER_OPTIONS = {
  target: 'esnext',
  module: 'nodenext',
  types: ['node'],
  strict: true,
  noEmit: true,
  allowImportingTsExtensions: true,
  erasableSyntaxOnly: true,
  verbatimModuleSyntax: true,
  skipLibCheck: true,
}

const SCHEMA_FILE = 'job.schema.json'
/** An editor's YAML language server finds the schema by this comment. */
const SCHEMA_COMMENT = `# yaml-language-server: $schema=./${SCHEMA_FILE}\n`

const json = (value: unknown) => `${JSON.stringify(value, undefined, 2)}\n`

/** A new project's files, by name. */
export function projectFiles(name: string, spark: FromSpark | undefined): Record<string, string> {
  const { dependencies, devDependencies } = ownPackage()
  return {
    'job.ts': JOB,
    'job.test.ts': TEST,
    'job.yaml': SCHEMA_COMMENT + manifestOf(name, spark),
    [SCHEMA_FILE]: json(editorSchema()),
    'lines.txt': 'the wheel turns the stone\nthe stone grinds the grain\n',
    'package.json': json({
      name,
      private: true,
      type: 'module',
      scripts: { test: 'tsc && node --test', start: 'millrace run job.yaml --input lines=lines.txt' },
      // This copy, since a package of that name in a registry need not be Millrace.
      dependencies: { millrace: `file:${fileURLToPath(PACKAGE_ROOT).replace(/[\\/]$/, '')}` },
      devDependencies: {
        '@types/node': dependencies['@types/node'],
        node: dependencies.node,
        typescript: devDependencies.typescript,
      },
      allowScripts: { node: true },
    }),
    'tsconfig.json': json({ compilerOptions: COMPILER_OPTIONS }),
    '.gitignore': 'node_modules/\n.millrace/\n',
  }
}

/**
 * A JSON Schema of the manifest, from the zod schema that the CRD is made of. The CRD's own form would serve an editor
 * badly: Kubernetes makes it leave out unions, and it does not mark unknown fields as errors.
 */
function editorSchema(): object {
  return { title: KIND, ...z.toJSONSchema(jobSchema, { target: 'draft-7', io: 'input' }) }
}

function manifestOf(name: string, spark: FromSpark | undefined): string {
  const spec = {
    batchInterval: '1s',
    kafka: { params: { 'bootstrap.servers': 'localhost:9092' } },
    sources: [{ name: 'lines', subscribe: ['lines'], startingOffsets: 'earliest' }],
    code: { path: 'job.ts' },
    ...spark?.spec,
  }
  const job = { apiVersion: API_VERSION, kind: KIND, metadata: { name, namespace: spark?.namespace }, spec }
  const checked = checkJob(job)
  if (!checked.ok)
    throw invalidManifest(checked.problems.map((problem) => `${spark?.file}: would give ${formatProblem(problem)}`))
  const notes = (spark?.leftOut ?? []).map((note) => `#   ${note.replace(/[\s\p{Cc}]+/gu, ' ')}\n`)
  return (notes.length > 0 ? `# Not carried over from Spark:\n${notes.join('')}` : '') + toYaml(job)
}
