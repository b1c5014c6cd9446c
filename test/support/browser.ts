import { chromium, type Browser, type BrowserContext, type BrowserContextOptions } from 'playwright-core';
import { describeWith, findProgram } from './requires.js';

const executablePath =
  process.env.CHROMIUM_PATH || findProgram('chromium') || findProgram('chromium-browser');

export const describeWithChromium = describeWith('Chromium (on PATH, or in CHROMIUM_PATH)', executablePath);

/** Starts Chromium for the enclosing suite. The function gives a page with a profile of its own, for one test. */
export function useBrowser() {
  let browser: Browser;
  const contexts: BrowserContext[] = [];
  beforeAll(async () => {
    browser = await chromium.launch({ executablePath, args: ['--disable-gpu', '--disable-quic'] });
  }, 120_000);
  afterEach(() => Promise.all(contexts.splice(0).map((context) => context.close())));
  afterAll(() => browser?.close());

  return async (options: BrowserContextOptions = {}) => {
    const context = await browser.newContext(options);
    contexts.push(context);
    return context.newPage();
  };
}
