import { readFile } from 'node:fs/promises'
import type { Routes } from '../common/http.ts'
import { CODE_ROOT } from '../common/own-files.ts'

const FILES = [
  ['/', 'index.html', 'text/html'],
  ['/app.js', 'app.js', 'text/javascript'],
  ['/app.css', 'app.css', 'text/css'],
] as const

/** What the build has made of `page/`. Read when asked for, since most drivers are never looked at. */
export const ASSETS: Routes = Object.fromEntries(
  FILES.map(([path, file, type]) => [
    path,
    async () => ({ type: `${type}; charset=utf-8`, body: await readFile(new URL(`dashboard/${file}`, CODE_ROOT)) }),
  ]),
)
