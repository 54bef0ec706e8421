import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { eventually } from '../../../dev/poll.ts'
import { freePort } from '../../../dev/ports.ts'
import { outputOf, startInFolder, startServer } from '../../../dev/servers/process.ts'

export async function redisCli(port, ...args) {
  return (await outputOf('redis-cli', ['-h', '127.0.0.1', '-p', port, '-c', ...args])).split('\n').filter(Boolean)
}

/** With `tls`, it takes only clients that have a certificate. */
export async function startRedis({ settings = [], tls, flags = [] } = {}) {
  const port = await freePort()
  const listener = tls
    ? ['port 0', `tls-port ${port}`, 'tls-cert-file cert', 'tls-key-file key', 'tls-ca-cert-file ca']
    : [`port ${port}`]
  const config = ['bind 127.0.0.1', 'appendonly yes', 'repl-diskless-sync-delay 0', ...listener, ...settings].join('\n')
  const server = await startInFolder((cwd) => {
    for (const [name, text] of Object.entries({ config, ...tls })) writeFileSync(join(cwd, name), text)
    return () =>
      startServer(['redis-server', join(cwd, 'config'), ...flags], /Ready to accept connections|\+monitor/, { cwd })
  })
  return { ...server, port, address: `127.0.0.1:${port}` }
}

const stopAll = (servers) => () => Promise.all(servers.map((server) => server.stop()))

export async function startRedisCluster() {
  const node = async () => startRedis({ settings: ['cluster-enabled yes', `cluster-port ${await freePort()}`] })
  const nodes = await Promise.all([node(), node(), node()])
  const addresses = nodes.map(({ address }) => address)
  await outputOf('redis-cli', ['--cluster', 'create', ...addresses, '--cluster-yes'])
  for (const { port } of nodes)
    await eventually(async () => (await redisCli(port, 'cluster', 'info')).join().includes('cluster_state:ok'))
  const ports = nodes.map(({ port }) => port)
  return { port: ports[0], ports, redis: { mode: 'Cluster', addresses: addresses.slice(0, 1) }, stop: stopAll(nodes) }
}

/** A master, its replica, and one sentinel. */
export async function startRedisSentinel() {
  const master = await startRedis()
  const replica = await startRedis({ settings: [`replicaof 127.0.0.1 ${master.port}`] })
  await eventually(async () => (await redisCli(master.port, 'info', 'replication')).join().includes('state=online'))
  const settings = [
    `sentinel monitor main 127.0.0.1 ${master.port} 1`,
    'sentinel down-after-milliseconds main 1000',
    'sentinel failover-timeout main 2000',
  ]
  const sentinel = await startRedis({ settings, flags: ['--sentinel'] })
  return {
    master,
    replica,
    redis: { mode: 'Sentinel', masterName: 'main', addresses: [sentinel.address] },
    stop: stopAll([sentinel, replica, master]),
  }
}
