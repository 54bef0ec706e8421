import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { dirname, join, resolve } from 'node:path'
import { expect, onTestFailed, onTestFinished } from 'vitest'
import { stringify } from 'yaml'
import { unique } from '../../dev/kafka/client.ts'
import { eventually } from '../../dev/poll.ts'

export const BIN = resolve('bin/millrace.js')

/** A folder that is removed after the test, holding `files`. */
export function scratch(files = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'millrace-test-'))
  onTestFinished(() => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }))
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true })
    writeFileSync(join(folder, name), content)
  }
  return folder
}

export function isAlive(pid) {
  try {
    process.kill(pid, 0)
    // Where nothing reaps orphans, a dead one lingers as a zombie.
    return process.platform !== 'linux' || !/^State:\s+Z/m.test(readFileSync(`/proc/${pid}/status`, 'utf8'))
  } catch {
    return false
  }
}

/** The built command, in a process group of its own that ends with the test. */
export class Command {
  stdout = ''
  stderr = ''

  constructor(args, { cwd, env = {}, node = process.execPath, input = '' } = {}) {
    this.child = spawn(node, [BIN, ...args], {
      cwd,
      detached: true,
      env: { ...process.env, MILLRACE_LOG_LEVEL: 'debug', ...env },
    })
    this.child.stdin.end(input)
    this.child.stdout.setEncoding('utf8').on('data', (text) => (this.stdout += text))
    this.child.stderr.setEncoding('utf8').on('data', (text) => (this.stderr += text))
    /** The exit status, once every process that shares the output has gone. */
    this.exited = once(this.child, 'close').then(([status, signal]) => status ?? signal)
    onTestFailed(() => console.error(`millrace ${args.join(' ')}\n${this.stderr.slice(-6000)}`))
    onTestFinished(async () => {
      if (!this.child.stdout.closed) this.signalAll('SIGKILL')
      await this.exited
    })
  }

  /** The lines of standard output that are JSON, parsed. */
  get printed() {
    return this.stdout
      .split('\n')
      .slice(0, -1)
      .filter((line) => /^[[{]/.test(line))
      .map((line) => JSON.parse(line))
  }

  /** The latest process id of each executor, by name. */
  get executors() {
    const starts = this.stderr.matchAll(/Started an executor executor="(.*?)" pid=(\d+)/g)
    return Object.fromEntries(Array.from(starts, ([, id, pid]) => [id, Number(pid)]))
  }

  logged(pattern, options = {}) {
    return eventually(() => this.stderr.match(pattern) ?? false, { what: `${pattern} in the log`, ...options })
  }

  async status() {
    return (await this.get('api/status')).json()
  }

  async dashboard() {
    return (await this.logged(/dashboard="(.*?)"/))[1]
  }

  async get(path) {
    return fetch((await this.dashboard()) + path)
  }

  /** Returns the status once it has these fields. */
  async reports(fields) {
    await expect.poll(() => this.status(), { timeout: 60_000 }).toMatchObject(fields)
    return this.status()
  }

  /** Waits until the job has printed this many items in all, and returns them. */
  items<Item = string>(count = 0): Promise<Item[]> {
    return eventually(() => this.printed.flat().length >= count && this.printed.flat(), { what: `${count} items` })
  }

  running() {
    return eventually(async () => (await this.status()).state === 'Running')
  }

  /** As a terminal does. */
  signalAll(signal) {
    try {
      process.kill(-this.child.pid, signal)
    } catch (error) {
      if (error.code !== 'ESRCH') throw error
    }
  }

  stop(signal = 'SIGTERM') {
    this.child.kill(signal)
    return this.exited
  }
}

export async function runToEnd(args, options) {
  const command = new Command(args, options)
  return Object.assign(command, { code: await command.exited })
}

/** A module with `body` in defineJob. `emit` prints JSON, and `gate(name)` waits until the test opens it. */
export const moduleOf = (body) => `import { existsSync } from 'node:fs'
import { setTimeout } from 'node:timers/promises'
import { defineJob, formats, states, upsert } from 'millrace'
const emit = (value: unknown) => console.log(JSON.stringify(value))
const gate = async (name: string) => { while (!existsSync(name)) await setTimeout(10) }
export default defineJob(({ source, args, counter, lookup, resource }) => {
${body}
})
`

/** Prints each batch's values as one line. */
export const PRINT_VALUES = `source('in').map((record) => record.value).foreachBatch(async (batch) => emit(await batch.collect()))`

/** A job in a folder of its own, which reads `topic` from its start as the source "in". */
export class LocalJob {
  #options

  constructor({ name = unique('job'), ...options }) {
    this.name = name
    this.groupId = `millrace.default.${name}`
    this.folder = scratch(options.files)
    this.change(options)
  }

  change(options) {
    this.#options = { ...this.#options, ...options }
    const { servers, topic, body = PRINT_VALUES, source, params, spec, documents = [] } = this.#options
    const job = {
      apiVersion: 'millrace.dev/v1alpha1',
      kind: 'KafkaStreamJob',
      metadata: { name: this.name },
      spec: {
        batchInterval: '100ms',
        // So that whatever one call sends is one batch.
        backpressure: { enabled: false },
        kafka: { params: { 'bootstrap.servers': servers, ...params } },
        sources: [{ name: 'in', subscribe: topic && [topic].flat(), startingOffsets: 'earliest', ...source }],
        code: { inline: moduleOf(body) },
        ...spec,
      },
    }
    writeFileSync(
      join(this.folder, 'job.yaml'),
      [job, ...documents].map((object) => stringify(object, { lineWidth: 0 })).join('---\n'),
    )
  }

  start(flags = [], options = {}) {
    return new Command(['run', 'job.yaml', ...flags], { cwd: this.folder, ...options })
  }

  catchUp(flags = [], options = {}) {
    return runToEnd(['run', 'job.yaml', '--until-caught-up', ...flags], { cwd: this.folder, ...options })
  }

  open(gate) {
    writeFileSync(join(this.folder, gate), '')
  }

  /** The number of the manifest's line that holds `text`. */
  lineOf(text) {
    return (
      readFileSync(join(this.folder, 'job.yaml'), 'utf8')
        .split('\n')
        .findIndex((line) => line.includes(text)) + 1
    )
  }

  get checkpointFile() {
    const folder = join(this.folder, '.millrace', 'default', this.name)
    const numbers = readdirSync(folder).flatMap((name) => /^checkpoint-(\d+)/.exec(name)?.[1] ?? [])
    return join(folder, `checkpoint-${Math.max(...numbers.map(Number))}.json`)
  }

  /** Waits, since a running driver may replace the file at any moment. */
  checkpoint() {
    return eventually(() => JSON.parse(readFileSync(this.checkpointFile, 'utf8')))
  }

  async offsets(source = 0, topic = 0) {
    return Object.values((await this.checkpoint()).sources[source]?.topics[topic]?.offsets ?? {})
  }
}

export const numbers = (from, until) => Array.from({ length: until - from }, (_, index) => from + index)
export const texts = (from, until) => numbers(from, until).map(String)
export const sorted = (values) => values.toSorted((a, b) => a - b)
