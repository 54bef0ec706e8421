import { createHash } from 'node:crypto'
import { existsSync, globSync, mkdirSync, mkdtempSync, renameSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { cachePath } from '../cache.ts'
import { announce, run } from './commands.ts'

const KUBERNETES = '1.34.3'
const FROM_CONDA_FORGE = [
  `kubernetes-server=${KUBERNETES}`,
  `kubernetes-node=${KUBERNETES}`,
  `kubernetes-client=${KUBERNETES}`,
  'kubernetes-helm=4.2.0',
  'etcd=3.4.16',
  'coredns=1.8.4',
]

const HOME = cachePath(
  `cluster-programs-${createHash('sha256').update(FROM_CONDA_FORGE.join()).digest('hex').slice(0, 12)}`,
)
export const BIN = join(HOME, 'bin')

export const hasPrograms = () => existsSync(BIN)

/** Fills `BIN` with the programs that a cluster without Docker needs. */
export async function fetchPrograms() {
  if (hasPrograms()) return
  announce(`Downloading Kubernetes ${KUBERNETES} into ${HOME}, once`)
  mkdirSync(cachePath(), { recursive: true })
  const work = mkdtempSync(cachePath('download-'))
  const prefix = join(work, 'programs')
  try {
    const flags = ['--yes', '--quiet', '--override-channels', '--channel=conda-forge', `--prefix=${prefix}`]
    await run('micromamba', ['create', ...flags, ...FROM_CONDA_FORGE])
    await unpackContainerd(work, join(prefix, 'bin'))
    // The rename makes the folder appear whole, also when two runs download at once.
    if (!hasPrograms()) renameSync(prefix, HOME)
  } finally {
    rmSync(work, { recursive: true, force: true })
  }
}

/** The machine's release of Debian fixes the version. Installing the package would start a service. */
async function unpackContainerd(work: string, bin: string) {
  await run('apt-get', ['download', 'containerd'], { cwd: work })
  await run('dpkg', ['--extract', ...globSync(`${work}/containerd_*.deb`), work])
  for (const name of ['containerd', 'containerd-shim-runc-v2', 'ctr'])
    renameSync(join(work, 'usr/bin', name), join(bin, name))
}
