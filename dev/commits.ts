import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { cachePath } from './cache.ts'
import { run } from './cluster/commands.ts'

/** Puts a commit's files in `folder`, which must be in the cache, unless it exists. `prepare` may add to them first. */
export async function unpackCommit(commit: string, folder: string, prepare?: (tree: string) => Promise<void>) {
  if (existsSync(folder)) return
  mkdirSync(cachePath(), { recursive: true })
  const work = mkdtempSync(cachePath('download-'))
  try {
    await run('git', ['archive', '--prefix=tree/', `--output=${join(work, 'tree.tar')}`, commit]).catch(
      (cause: unknown) => {
        throw new Error(`This clone lacks commit ${commit}. If it is shallow, run: git fetch --unshallow`, { cause })
      },
    )
    await run('tar', ['-xf', 'tree.tar'], { cwd: work })
    await prepare?.(join(work, 'tree'))
    // The rename makes the folder appear whole, also when two runs unpack at once.
    if (!existsSync(folder)) renameSync(join(work, 'tree'), folder)
  } finally {
    rmSync(work, { recursive: true, force: true })
  }
}
