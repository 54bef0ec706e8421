import { execFileSync } from 'node:child_process'
import { Running } from './processes.ts'

/** By their folders in bench/peers. */
export const PEERS = { Spark: 'spark', Flink: 'flink', 'Kafka Streams': 'streams' }

export function buildPeers() {
  for (const folder of ['tools', ...Object.values(PEERS)])
    execFileSync('bench/peers/run', [folder], { stdio: 'inherit' })
}

export const startPeer = (name, { servers, workload, records, input, output }) =>
  new Running('bench/peers/run', [PEERS[name], 'Peer', servers, workload, records, input, output])

export const startTool = (name, ...args) => new Running('bench/peers/run', ['tools', name, ...args])

export async function askTool(name, ...args) {
  await using tool = startTool(name, ...args)
  return await tool.json()
}
