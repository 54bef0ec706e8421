import { join } from 'node:path'
import { cachePath } from '../cache.ts'
import { unpackCommit } from '../commits.ts'
import { type Cluster, OPERATOR_NAMESPACE } from './cluster.ts'

/** The commit of version 0.1.0, which users upgrade from. */
export const RELEASE_COMMIT = '5101a73'

export const RELEASE_TAG = `release-${RELEASE_COMMIT}`
export const RELEASE_IMAGE = `localhost/millrace:${RELEASE_TAG}`
/** That commit's files, once `buildRelease` has run. */
export const RELEASE_TREE = cachePath(RELEASE_TAG)

/** Builds the released image from its own files and Dockerfile. */
export async function buildRelease({ provider }: Cluster) {
  await unpackCommit(RELEASE_COMMIT, RELEASE_TREE)
  await provider.build(RELEASE_IMAGE, RELEASE_TREE)
}

/** Installs the released chart with its own CRD. The nodes must have its image. */
export async function installReleasedChart({ helm }: Cluster) {
  const flags = ['--namespace', OPERATOR_NAMESPACE, `--set=image.tag=${RELEASE_TAG}`, '--wait', '--timeout=3m']
  await helm('install', 'millrace', join(RELEASE_TREE, 'charts/millrace'), ...flags)
}
