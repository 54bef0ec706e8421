import { execFileSync } from 'node:child_process'
import { chromium } from 'playwright-core'
import { afterAll, beforeAll, onTestFinished } from 'vitest'

const QUIET = ['gpu', 'quic', 'background-networking', 'component-update', 'sync'].map((name) => `--disable-${name}`)

export function launchChromium() {
  const executablePath = execFileSync('which', ['chromium'], { encoding: 'utf8' }).trim()
  return chromium.launch({
    executablePath,
    args: [...QUIET, '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'],
  })
}

/** One Chromium for a file's tests. Each page notes its script errors, and the origins that it asks. */
export function useBrowser() {
  let browser
  beforeAll(async () => void (browser = await launchChromium()))
  afterAll(() => browser?.close())
  return async (url, options = {}) => {
    const page = await browser.newPage({ viewport: { width: 1280, height: 900 }, ...options })
    onTestFinished(() => page.close())
    const [errors, origins] = [[], new Set()]
    page.on('pageerror', (error) => errors.push(error.message))
    page.on('request', (request) => origins.add(new URL(request.url()).origin))
    await page.goto(url)
    return { page, errors, origins, text: (selector) => page.locator(selector).first().innerText() }
  }
}
