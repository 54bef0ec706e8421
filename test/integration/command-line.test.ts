import { execFileSync } from 'node:child_process'
import { existsSync, readFileSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import { describe, expect, it } from 'vitest'
import { eventually } from '../../dev/poll.ts'
import { freePort } from '../../dev/ports.ts'
import { isAlive, runToEnd, scratch } from '../support/job.ts'
import { jobOnNewTopic } from '../support/kafka/shared.ts'

const example = readFileSync('examples/word-count/job.yaml', 'utf8')
const inFolder = (args, manifest = example) => runToEnd(args, { cwd: scratch({ 'job.yaml': manifest }) })

describe('millrace validate', () => {
  it('accepts the example, also from standard input', async () => {
    expect(await inFolder(['validate', 'job.yaml'])).toMatchObject({
      code: 0,
      stdout: 'job.yaml: word-count is valid\n',
      stderr: '',
    })
    expect(await runToEnd(['validate', '-'], { input: example })).toMatchObject({
      code: 0,
      stdout: 'stdin: word-count is valid\n',
    })
  })

  it.each(['validate', 'run'])('and %s gives file, line and field, with status 2', async (command) => {
    expect(await inFolder([command, 'job.yaml'], example.replace('replicas', 'replicsa'))).toMatchObject({
      code: 2,
      stdout: '',
      stderr: 'job.yaml:15: spec.executors.replicsa: unknown field. Did you mean "replicas"?\n',
    })
  })

  it("gives a syntax error the manifest's line, and does not run the code", async () => {
    const broken = await inFolder(['validate', 'job.yaml'], example.replace('a + b)', 'a + )'))
    expect(broken).toMatchObject({ code: 2, stderr: 'job.yaml:24: Unexpected ")"\n' })
    expect((await inFolder(['validate', 'job.yaml'], `${example}      process.exit(9)\n`)).code).toBe(0)
  })

  const validate = (code) => {
    const module = `import { defineJob } from 'millrace'\nimport { z } from 'zod'\nz.string()\n${code}`
    const manifest = example.replace(/^ {2}code:[^]*/m, '  code:\n    path: job.ts\n')
    const cwd = scratch({ 'job.yaml': manifest, 'job.ts': module, 'secret.txt': 'secret' })
    return runToEnd(['validate', 'job.yaml'], { cwd }).then((run) => Object.assign(run, { cwd }))
  }
  const WRONG = `export default defineJob(({ source }) => source('lines').withEventTime(Number).countByValue().windowByEventTime({ length: '1s' }).count().print())`

  it('finds what is wrong with the graph', async () => {
    expect(await validate(WRONG)).toMatchObject({
      code: 2,
      stderr: expect.stringMatching(/job.ts:4.*countByValue\(\) has dropped it/),
    })
    expect(await validate(WRONG.replace('.countByValue()', '.dropDuplicates()'))).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(/is valid\n$/),
    })
  })

  it.each([
    "import { writeFileSync } from 'node:fs'; writeFileSync('ran', '')",
    "process.getBuiltinModule('node:fs').writeFileSync('ran', '')",
    "require('node:fs').writeFileSync('ran', '')",
    "await fetch('data:,x')",
    'console.log(process.env.TOPIC)',
  ])('leaves the graph to doctor if the code needs the outside: %s', async (code) => {
    const run = await validate(`${code}\n${WRONG}`)
    expect(run).toMatchObject({ code: 0, stdout: expect.stringContaining('check it with millrace doctor') })
    expect(existsSync(join(run.cwd, 'ran'))).toBe(false)
  })
})

describe('millrace run', () => {
  it.each([
    [['run'], /missing required argument/],
    [['run', 'job.yaml', '--executors', '0'], /whole number from 1/],
    [['run', 'job.yaml', '--port', 'http'], /whole number from 0/],
    [['run', 'job.yaml', '--until-caughtup'], /Did you mean --until-caught-up/],
    [['run', 'gone.yaml'], /gone.yaml: cannot be read: there is no such file/],
    [['walk'], /unknown command/],
  ])('exits with 2 for %j', async (args, expected) => {
    expect(await inFolder(args)).toMatchObject({ code: 2, stdout: '', stderr: expect.stringMatching(expected) })
  })

  it('serves health on --port, keeps state under --state-dir, and names a port that is taken', async () => {
    const { job } = await jobOnNewTopic({ body: `source('in').print()` })
    const port = String(await freePort())
    const run = job.start(['--port', port, '--state-dir', 'elsewhere'])
    await run.running()
    expect((await fetch(`http://127.0.0.1:${port}/healthz`)).status).toBe(200)
    expect([
      existsSync(join(job.folder, 'elsewhere', 'default', job.name)),
      existsSync(join(job.folder, '.millrace')),
    ]).toEqual([true, false])
    expect(await job.catchUp(['--port', port])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining(`Cannot listen on 127.0.0.1:${port}`),
    })
  })
})

describe('on an older Node', () => {
  /** The machine's own Node if it is older, and otherwise this one claiming to be. */
  function olderNode() {
    const nodes = process.env.PATH.split(delimiter)
      .map((folder) => join(folder, 'node'))
      .filter(existsSync)
    const node = nodes.find((path) => Number.parseInt(execFileSync(path, ['-p', 'process.versions.node']), 10) < 24)
    const disguise = `if (!process.env.DISGUISED) Object.defineProperty(process.versions, 'node', { value: process.env.DISGUISED = '20.0.0' })`
    return node ? { node } : { env: { NODE_OPTIONS: `--require=${join(scratch({ 'old.cjs': disguise }), 'old.cjs')}` } }
  }

  it.each([
    ['SIGTERM', 0],
    ['SIGKILL', 'SIGKILL'],
  ])('says so once, runs under Node 24, and passes on %s', async (signal, status) => {
    const { job } = await jobOnNewTopic({
      body: `source('in').foreachBatch(() => emit([process.pid, process.version]))`,
    })
    const run = job.start([], olderNode())
    const [pid, version] = await eventually(() => run.printed[0])
    expect(version).toMatch(/^v24\./)
    expect(run.stderr.match(/older than 24/g)).toHaveLength(1)
    expect(await run.stop(signal)).toBe(status)
    await eventually(() => ![pid, ...Object.values(run.executors)].some(isAlive))
  })
})
