import { cpSync, existsSync, readFileSync, writeFileSync } from 'node:fs'
import { delimiter, join, resolve } from 'node:path'
import { expect, it } from 'vitest'
import { outputOf } from '../../dev/servers/process.ts'
import { scratch } from '../support/job.ts'
import { client, servers } from '../support/kafka/shared.ts'

/** As in a user's shell: with the machine's own Node, and nothing that this checkout's npm has set. */
const env = {
  ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^(npm_|NODE_ENV$|NODE_PATH$)/.test(name))),
  PATH: process.env.PATH.split(delimiter)
    .filter((folder) => !folder.includes('node_modules'))
    .join(delimiter),
}
const sh = (cwd, command, ...args) => outputOf(command, args, { cwd, env })

const JOB = `import { defineJob } from 'millrace'
import { runBatches } from 'millrace/testing'

export const tried = () => runBatches(({ source }) => source('in').count(), { inputs: { in: [[1]] } })

export default defineJob(({ source }) => {
  const words = source('lines').flatMap((record) => record.value?.split(' ') ?? [])
  words.mapToPair((word) => [word.toUpperCase(), 1]).reduceByKey((a, b) => a + b).print()
  // @ts-expect-error Words are strings.
  void (() => words.map((word) => word.toFixed()))
})
`
const manifest = (topic) => `apiVersion: millrace.dev/v1alpha1
kind: KafkaStreamJob
metadata: { name: ${topic} }
spec:
  kafka: { params: { bootstrap.servers: "${String(servers)}" } }
  sources: [{ name: lines, subscribe: [${topic}], startingOffsets: earliest }]
  code: { path: job.ts }
`

/** A repository with the files of this checkout as they are now, and nothing installed or built. */
async function freshCopy() {
  const copy = scratch()
  const files = (await sh('.', 'git', 'ls-files', '--cached', '--others', '--exclude-standard')).split('\n')
  for (const file of files.filter((name) => name && existsSync(name))) cpSync(file, join(copy, file))
  const git = (...args) => sh(copy, 'git', '-c', 'user.name=test', '-c', 'user.email=test@example.com', ...args)
  await git('init')
  await git('add', '.')
  await git('commit', '--message', 'Copy')
  return copy
}

it.each([
  ['npm pack', async (copy) => join(copy, (await sh(copy, 'npm', 'pack', '--silent')).trim().split('\n').at(-1))],
  ['a git URL', (copy) => `git+file://${copy}`],
])('installs from %s, runs a job, and has its types found', async (_, packageOf) => {
  const topic = await client.createTopic()
  await client.send(topic, ['to be or not to be'])
  const folder = scratch({ 'job.ts': JOB, 'job.yaml': manifest(topic), 'package.json': '{ "type": "module" }' })
  await sh(folder, 'npm', 'install', '--no-audit', '--no-fund', '--prefer-offline', await packageOf(await freshCopy()))

  expect(await sh(folder, 'npx', '--no', 'millrace', 'run', 'job.yaml', '--until-caught-up')).toContain('(BE,2)')
  const { version } = JSON.parse(readFileSync('package.json', 'utf8'))
  expect(await sh(folder, 'npx', '--no', '--', 'kubectl-millrace', '--version')).toBe(`${version}\n`)
  const compilerOptions = { module: 'nodenext', strict: true, noEmit: true }
  writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify({ compilerOptions }))
  const errors = await outputOf(resolve('node_modules/.bin/tsc'), [], { cwd: folder }).catch(({ stdout }) => stdout)
  expect(errors).toBe('')
})
