import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { readFileSync, writeFileSync } from 'node:fs'
import { type AddressInfo, createServer } from 'node:net'
import { join } from 'node:path'
import { succeeds } from '../tools.ts'
import { run } from './commands.ts'
import { buildImage, makeBaseImages, PAUSE_IMAGE, withExported } from './images.ts'
import { BIN, fetchPrograms, hasPrograms } from './programs.ts'
import type { ClusterPlace, Provider } from './provider.ts'

const API = { host: '10.77.0.1', port: 6443 }

/** Each command, and the Debian package that has it. */
const COMMANDS = {
  ip: 'iproute2',
  iptables: 'iptables',
  runc: 'runc',
  '/usr/lib/cni/ptp': 'containernetworking-plugins',
  nsenter: 'util-linux',
  openssl: 'openssl',
  buildah: 'buildah',
  mmdebstrap: 'mmdebstrap',
  jlink: 'default-jdk-headless',
  mvn: 'maven',
}

/** Nodes in namespaces of this Linux machine, for where there is no Docker. */
export function nativeCluster({ name, folder, kubeconfig }: ClusterPlace): Provider {
  const nodes = (...args: string[]) =>
    run(join(import.meta.dirname, 'nodes.sh'), args, { env: { NAME: name, BIN, DIR: folder } })
  const load = (image: string) => withExported(image, (layout) => nodes('import', layout))

  return {
    async prepare() {
      checkPrerequisites()
      await Promise.all([fetchPrograms(), makeBaseImages()])
    },
    async up(count) {
      await nodes('up', String(count))
      const inner = readFileSync(join(folder, 'inner-kubeconfig'), 'utf8')
      writeFileSync(kubeconfig, inner.replace(`${API.host}:${API.port}`, `127.0.0.1:${await startRelay(name)}`))
      await load(PAUSE_IMAGE)
    },
    setLink: (node, isUp) => nodes('link', node, isUp ? 'up' : 'down'),
    down: () => nodes('down'),
    build: buildImage,
    load,
  }
}

function checkPrerequisites() {
  const otherwise = 'Or start a Docker engine, and k3d is used instead.'
  if (process.platform !== 'linux' || process.getuid!() !== 0) {
    throw new Error(`Without Docker, the cluster needs Debian and root. ${otherwise}`)
  }
  const lacks = (command: string) => !succeeds('sh', '-c', `command -v ${command}`)
  const packages = Object.entries(COMMANDS)
    .filter(([command]) => lacks(command))
    .map(([, name]) => name)
  const steps = packages.length > 0 ? [`Run: apt-get install ${packages.join(' ')}`] : []
  if (!hasPrograms() && lacks('micromamba'))
    steps.push('Install micromamba, which fetches Kubernetes from conda-forge.')
  if (steps.length > 0) throw new Error(['The cluster cannot start yet.', ...steps, otherwise].join('\n'))
}

/** Resolves to the loopback port on which the API server can be reached. The relay ends with the cluster. */
async function startRelay(name: string) {
  const server = createServer().listen(0, '127.0.0.1')
  await once(server, 'listening')
  const { port } = server.address() as AddressInfo
  const args = [`--net=/run/netns/${name}-hub`, process.execPath, join(import.meta.dirname, 'relay.ts')]
  const relay = spawn('nsenter', args, { detached: true, stdio: ['ignore', 'ignore', 'ignore', 'ipc'] })
  relay.send(API, server)
  await once(relay, 'message', { signal: AbortSignal.timeout(30_000) })
  server.close()
  relay.disconnect()
  relay.unref()
  return port
}
