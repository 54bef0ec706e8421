import { mkdirSync, rmSync, writeFileSync } from 'node:fs'
import { succeeds } from '../tools.ts'
import { run } from './commands.ts'
import type { ClusterPlace, Provider } from './provider.ts'

/** Nodes in Docker. Untested: it was written on a machine without a Docker engine. */
export function k3dCluster({ name, folder, kubeconfig }: ClusterPlace): Provider {
  return {
    async prepare() {
      const missing = ['k3d', 'helm', 'kubectl'].filter((command) => !succeeds(command, '--help'))
      if (missing.length > 0)
        throw new Error(`The cluster runs in Docker here. Install ${missing.join(' and ')} first.`)
    },
    async up(count) {
      const options = [
        `--agents=${count - 1}`,
        '--api-port=127.0.0.1:random',
        '--kubeconfig-update-default=false',
        '--wait',
      ]
      await run('k3d', ['cluster', 'create', name, ...options])
      mkdirSync(folder, { recursive: true, mode: 0o700 })
      writeFileSync(kubeconfig, await run('k3d', ['kubeconfig', 'get', name]))
    },
    setLink: (node, isUp) => run('docker', ['network', isUp ? 'connect' : 'disconnect', `k3d-${name}`, node]),
    async down() {
      await run('k3d', ['cluster', 'delete', name])
      rmSync(folder, { recursive: true, force: true })
    },
    build(image, context, dockerfile) {
      const source = dockerfile === undefined ? [] : ['--file', '-']
      return run('docker', ['build', '--tag', image, ...source, context], { input: dockerfile })
    },
    load: (image) => run('k3d', ['image', 'import', '--cluster', name, image]),
  }
}
