import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { basename, join, resolve } from 'node:path'
import { createInterface } from 'node:readline'
import { childrenOf, usageOf } from './processes.ts'

/** A job with two executors in a folder of its own, run by `millrace run`. */
export class BenchJob {
  folder = mkdtempSync(join(tmpdir(), 'millrace-bench-'))
  name = basename(this.folder).toLowerCase()

  constructor({ servers, module, source, spec = {} }) {
    const full = {
      kafka: { params: { 'bootstrap.servers': servers } },
      sources: [{ startingOffsets: 'earliest', ...source }],
      executors: { replicas: 2 },
      code: { path: resolve(import.meta.dirname, 'jobs', module) },
      ...spec,
    }
    const job = {
      apiVersion: 'millrace.dev/v1alpha1',
      kind: 'KafkaStreamJob',
      metadata: { name: this.name },
      spec: full,
    }
    writeFileSync(join(this.folder, 'job.json'), JSON.stringify(job))
  }

  /** Runs until `isDone` accepts a line that the job prints. Returns what its processes have used by then, from their start. */
  async run(isDone) {
    const startedAt = performance.now()
    const driver = spawn(process.execPath, [resolve('bin/millrace.js'), 'run', 'job.json'], {
      cwd: this.folder,
      env: { MILLRACE_LOG_LEVEL: 'warn', ...process.env },
      stdio: ['ignore', 'pipe', 'inherit'],
    })
    const exited = once(driver, 'exit')
    try {
      for await (const line of createInterface(driver.stdout)) {
        if (!(await isDone(line))) continue
        const [own, ...executors] = [driver.pid, ...childrenOf(driver.pid)].map(usageOf)
        return {
          seconds: (performance.now() - startedAt) / 1000,
          cpuSeconds: executors.reduce((total, { cpuSeconds }) => total + cpuSeconds, own.cpuSeconds),
          driverMiB: own.peakMiB,
          executorMiB: executors.map(({ peakMiB }) => peakMiB),
        }
      }
      throw new Error('The job ended early.')
    } finally {
      driver.stdout.resume()
      driver.kill()
      await exited
    }
  }

  [Symbol.dispose]() {
    rmSync(this.folder, { recursive: true })
  }
}

export async function measure(options, isDone) {
  using job = new BenchJob(options)
  return await job.run(isDone)
}

export const median = (numbers) => numbers.toSorted((a, b) => a - b)[numbers.length >> 1]
