import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { cachePath } from '../cache.ts'
import type { Cluster } from './cluster.ts'
import { run } from './commands.ts'

/** The commit of version 0.1.0, which users upgrade from. */
const COMMIT = '5101a73'

export const RELEASE_TAG = `release-${COMMIT}`
export const RELEASE_IMAGE = `localhost/millrace:${RELEASE_TAG}`
/** That commit's files, once `buildRelease` has run. */
export const RELEASE_TREE = cachePath(RELEASE_TAG)

/** Builds the released image from its own files and Dockerfile. */
export async function buildRelease({ provider }: Cluster) {
  if (!existsSync(RELEASE_TREE)) await unpackRelease()
  await provider.build(RELEASE_IMAGE, RELEASE_TREE)
}

async function unpackRelease() {
  mkdirSync(cachePath(), { recursive: true })
  const work = mkdtempSync(cachePath('download-'))
  try {
    await run('git', ['archive', '--prefix=tree/', `--output=${join(work, 'tree.tar')}`, COMMIT]).catch((cause) => {
      throw new Error(`This clone lacks commit ${COMMIT}. If it is shallow, run: git fetch --unshallow`, { cause })
    })
    await run('tar', ['-xf', 'tree.tar'], { cwd: work })
    if (!existsSync(RELEASE_TREE)) renameSync(join(work, 'tree'), RELEASE_TREE)
  } finally {
    rmSync(work, { recursive: true, force: true })
  }
}
