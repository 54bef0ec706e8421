import { spawn } from 'node:child_process'
import { eventually } from '../poll.ts'
import type { Cluster } from './cluster.ts'

/** A loopback port that leads to a port of a pod. */
export async function portForward(cluster: Cluster, target: string, port: number, ...flags: string[]) {
  const child = spawn('kubectl', ['port-forward', target, `:${port}`, '--address=127.0.0.1', ...flags], {
    env: { ...process.env, ...cluster.env },
    stdio: ['ignore', 'pipe', 'ignore'],
  })
  let printed = ''
  child.stdout.on('data', (text: Buffer) => (printed = (printed + String(text)).slice(0, 200)))
  const local = await eventually(() => /127\.0\.0\.1:(\d+) /.exec(printed)?.[1], { what: 'the port-forward' })
  return { port: Number(local), close: () => void child.kill() }
}
