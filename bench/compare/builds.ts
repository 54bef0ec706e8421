import { createHash } from 'node:crypto'
import { copyFileSync, existsSync, mkdtempSync, readFileSync, renameSync, rmSync, symlinkSync } from 'node:fs'
import { join } from 'node:path'
import { cachePath } from '../../dev/cache.ts'
import { announce, run } from '../../dev/cluster/commands.ts'
import { unpackCommit } from '../../dev/commits.ts'

/** Returns a folder in the cache that holds the commit's files and its `dist`. */
export async function buildOf(revision: string): Promise<string> {
  const args = ['rev-parse', '--verify', '--end-of-options', `${revision}^{commit}`]
  const found = await run('git', args).catch(() => {
    throw new Error(`This clone has no commit "${revision}".`)
  })
  const commit = found.trim()
  const folder = cachePath(`build-${commit}`)
  await unpackCommit(commit, folder, async (tree) => {
    announce(`Building ${revision} into ${folder}, once`)
    symlinkSync(await dependenciesOf(tree), join(tree, 'node_modules'))
    await run(process.execPath, ['scripts/build.ts'], { cwd: tree })
  })
  return folder
}

/** Commits with the same lock file share one `node_modules`. */
async function dependenciesOf(tree: string): Promise<string> {
  const lock = readFileSync(join(tree, 'package-lock.json'))
  const folder = cachePath(`dependencies-${createHash('sha256').update(lock).digest('hex').slice(0, 12)}`)
  if (!existsSync(folder)) {
    const work = mkdtempSync(cachePath('download-'))
    try {
      for (const name of ['package.json', 'package-lock.json', '.npmrc'])
        copyFileSync(join(tree, name), join(work, name))
      // The only install script fetches Node, and both sides must run on the Node that runs this.
      await run('npm', ['ci', '--include=dev', '--ignore-scripts', '--prefer-offline', '--no-audit'], { cwd: work })
      if (!existsSync(folder)) renameSync(work, folder)
    } finally {
      rmSync(work, { recursive: true, force: true })
    }
  }
  return join(folder, 'node_modules')
}
