import type { Provider } from '@nestjs/common';
import { GovernedResults } from './governed-results.js';
import { GovernedSteering } from './governed-steering.js';

export const resultsProviders: Provider[] = [GovernedResults, GovernedSteering];
