import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { readdirSync, readFileSync } from 'node:fs'
import { createInterface } from 'node:readline'

/** CPU time so far, of the threads that are alive, and memory. */
export function usageOf(pid) {
  const nanoseconds = readdirSync(`/proc/${pid}/task`).map((thread) =>
    Number.parseInt(readFileSync(`/proc/${pid}/task/${thread}/schedstat`, 'utf8'), 10),
  )
  const status = readFileSync(`/proc/${pid}/status`, 'utf8')
  const mib = (name) => Math.round(Number(new RegExp(`${name}:\\s+(\\d+)`).exec(status)[1]) / 1024)
  return { cpuSeconds: sum(nanoseconds) / 1e9, peakMiB: mib('VmHWM'), nowMiB: mib('VmRSS') }
}

export function childrenOf(pid) {
  return readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').split(' ').filter(Boolean).map(Number)
}

export const sum = (numbers) => numbers.reduce((a, b) => a + b, 0)

/** A process whose output is read line by line, and which ends with its scope. */
export class Running {
  startedAt = performance.now()
  #errors = ''
  #lines
  #exited

  constructor(command, args, options = {}) {
    this.child = spawn(command, args.map(String), { ...options, stdio: ['ignore', 'pipe', 'pipe'] })
    this.child.stderr.on('data', (text) => (this.#errors = (this.#errors + text).slice(-4000)))
    this.#lines = createInterface(this.child.stdout)[Symbol.asyncIterator]()
    this.#exited = once(this.child, 'close')
  }

  async line() {
    const { value } = await this.#lines.next()
    if (value !== undefined) return value
    throw new Error(`${this.child.spawnargs.join(' ')} ended early:\n${this.#errors}`)
  }

  async json() {
    const line = await this.line()
    return line.startsWith('{') ? JSON.parse(line) : this.json()
  }

  /** Of the process and its children, each and in all. */
  usage() {
    const each = [this.child.pid, ...childrenOf(this.child.pid)].map(usageOf)
    const total = (field) => sum(each.map((used) => used[field]))
    const seconds = (performance.now() - this.startedAt) / 1000
    return { each, seconds, cpuSeconds: total('cpuSeconds'), peakMiB: total('peakMiB'), nowMiB: total('nowMiB') }
  }

  async stop(signal = 'SIGTERM') {
    this.child.stdout.resume()
    this.child.kill(signal)
    await this.#exited
  }

  [Symbol.asyncDispose]() {
    return this.stop()
  }
}
