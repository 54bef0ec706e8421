import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join, resolve } from 'node:path'
import { createInterface } from 'node:readline'
import { childrenOf, usageOf } from './processes.ts'

/**
 * Runs `millrace run` with two executors, and hands each line that the job prints to `isDone`.
 * Returns what the driver and the executors have used by then, from their start.
 */
export async function measure({ servers, module, source, spec = {} }, isDone) {
  const folder = mkdtempSync(join(tmpdir(), 'millrace-bench-'))
  const job = {
    apiVersion: 'millrace.dev/v1alpha1',
    kind: 'KafkaStreamJob',
    metadata: { name: folder.split('/').at(-1).toLowerCase() },
    spec: {
      kafka: { params: { 'bootstrap.servers': servers } },
      sources: [{ startingOffsets: 'earliest', ...source }],
      executors: { replicas: 2 },
      code: { path: resolve(import.meta.dirname, 'jobs', module) },
      ...spec,
    },
  }
  writeFileSync(join(folder, 'job.json'), JSON.stringify(job))
  const startedAt = performance.now()
  const driver = spawn(process.execPath, [resolve('bin/millrace.js'), 'run', 'job.json'], {
    cwd: folder,
    env: { MILLRACE_LOG_LEVEL: 'warn', ...process.env },
    stdio: ['ignore', 'pipe', 'inherit'],
  })
  const exited = once(driver, 'exit')
  try {
    for await (const line of createInterface(driver.stdout)) {
      if (!isDone(line)) continue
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
    rmSync(folder, { recursive: true })
  }
}
