import { createHash } from 'node:crypto'
import { existsSync, globSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, renameSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { cachePath } from '../cache.ts'
import { succeeds } from '../tools.ts'
import { announce, run } from './commands.ts'

const MODULES = join(import.meta.dirname, 'modules')

/** Each program's module and package. The versions are in the modules' go.mod files. */
const PROGRAMS = {
  'kube-apiserver': ['kubernetes', 'k8s.io/kubernetes/cmd/kube-apiserver'],
  'kube-controller-manager': ['kubernetes', 'k8s.io/kubernetes/cmd/kube-controller-manager'],
  'kube-scheduler': ['kubernetes', 'k8s.io/kubernetes/cmd/kube-scheduler'],
  'kube-proxy': ['kubernetes', 'k8s.io/kubernetes/cmd/kube-proxy'],
  kubelet: ['kubernetes', 'k8s.io/kubernetes/cmd/kubelet'],
  kubectl: ['kubernetes', 'k8s.io/kubernetes/cmd/kubectl'],
  etcd: ['tools', 'go.etcd.io/etcd/server/v3'],
  helm: ['tools', 'helm.sh/helm/v4/cmd/helm'],
  containerd: ['tools', 'github.com/containerd/containerd/v2/cmd/containerd'],
  'containerd-shim-runc-v2': ['tools', 'github.com/containerd/containerd/v2/cmd/containerd-shim-runc-v2'],
  ctr: ['tools', 'github.com/containerd/containerd/v2/cmd/ctr'],
  coredns: ['dns', 'coredns'],
}

export const BIN = cachePath(`cluster-programs-${hashOfModules()}`)

/** The programs that a cluster without Docker needs, and that are not built yet. */
export function missingPrograms() {
  const hasKubectl = succeeds('kubectl', 'version', '--client')
  return Object.keys(PROGRAMS).filter((name) => !existsSync(join(BIN, name)) && !(name === 'kubectl' && hasKubectl))
}

export async function buildPrograms() {
  const missing = missingPrograms()
  if (missing.length === 0) return
  announce(`Building the cluster's programs from source into ${BIN}, once. This takes about 15 minutes.`)
  mkdirSync(BIN, { recursive: true })
  for (const stale of globSync(`${BIN}/building-*`)) rmSync(stale, { recursive: true, force: true })
  const work = mkdtempSync(join(BIN, 'building-'))
  for (const [index, name] of missing.entries()) {
    announce(`  ${index + 1} of ${missing.length}: ${name}`)
    const [module, path] = PROGRAMS[name]
    const args = ['build', ...flagsOf(module), '-o', join(work, name), path]
    await run('go', args, { cwd: join(MODULES, module), env: { CGO_ENABLED: '0' } })
    // A build that is interrupted must not leave half a program under the final name.
    renameSync(join(work, name), join(BIN, name))
  }
  rmSync(work, { recursive: true })
}

function flagsOf(module) {
  if (module !== 'kubernetes') return [...(module === 'tools' ? ['-tags', 'no_btrfs'] : []), '-ldflags', '-s -w']
  // Unstamped, the API server calls itself v0.0.0, which no chart accepts.
  const goMod = readFileSync(join(MODULES, module, 'go.mod'), 'utf8')
  const [, gitVersion, gitMinor] = /k8s\.io\/kubernetes (v1\.(\d+)\.\d+)/.exec(goMod)
  const stamps = Object.entries({ gitVersion, gitMajor: 1, gitMinor })
  return [
    '-ldflags',
    `-s -w ${stamps.map(([key, value]) => `-X k8s.io/component-base/version.${key}=${value}`).join(' ')}`,
  ]
}

function hashOfModules() {
  const hash = createHash('sha256')
  for (const module of readdirSync(MODULES).sort()) {
    for (const file of readdirSync(join(MODULES, module)).sort()) hash.update(readFileSync(join(MODULES, module, file)))
  }
  return hash.digest('hex').slice(0, 12)
}
