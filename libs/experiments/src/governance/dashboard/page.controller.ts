import { Catch, Controller, Get, HttpException, Inject, NotFoundException } from '@nestjs/common';
import { Req, Res, UseFilters, UseGuards, type ArgumentsHost, type ExceptionFilter } from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';
import { Access } from '../access/access.js';
import { GOVERNANCE_OPTIONS, type CheckedOptions } from '../governance.options.js';
import { GovernanceGuard } from '../http/governance.guard.js';
import { assetNamed, pageAt } from './page.js';
import { send, type Reply } from './send.js';

interface Request {
  url: string;
  params: { file?: string; '*'?: string };
}

/** Matches by status, since an app's guard may throw any `HttpException`. */
class Refusal {
  static [Symbol.hasInstance](error: unknown): boolean {
    return error instanceof HttpException && [401, 403].includes(error.getStatus());
  }
}

/**
 * A browser cannot put a bearer token on the request for a page. So a refusal keeps its status and carries the
 * page, which then asks for the token. The page's files are the package's own, and are served to anyone.
 */
@Catch(Refusal)
class SignInFilter implements ExceptionFilter {
  constructor(
    @Inject(GOVERNANCE_OPTIONS) private readonly options: CheckedOptions,
    private readonly adapterHost: HttpAdapterHost,
  ) {}

  catch(refusal: HttpException, host: ArgumentsHost): void {
    const { url, params } = host.switchToHttp().getRequest<Request>();
    const reply = host.switchToHttp().getResponse<Reply>();
    // The guard has answered already, as with a redirect to the app's own sign-in.
    if (this.adapterHost.httpAdapter.isHeadersSent(reply)) return;
    const asset = assetNamed(params.file ?? '');
    if (asset !== undefined) send(reply, asset);
    else send(reply, pageAt(this.options.dashboard as string, url), refusal.getStatus());
  }
}

@Controller()
class PageSender {
  constructor(
    @Inject(GOVERNANCE_OPTIONS) private readonly options: CheckedOptions,
    private readonly access: Access,
  ) {}

  protected sendPage({ url }: Request, reply: Reply): void {
    this.access.require('read');
    send(reply, pageAt(this.options.dashboard as string, url));
  }
}

@Controller()
@UseFilters(SignInFilter)
export class DashboardPageController extends PageSender {
  @Get()
  @UseGuards(GovernanceGuard)
  page(@Req() request: Request, @Res() reply: Reply): void {
    this.sendPage(request, reply);
  }

  @Get('assets/:file')
  asset(@Req() { params }: Request, @Res() reply: Reply): void {
    const asset = assetNamed(params.file!);
    if (asset === undefined) throw new NotFoundException('The dashboard has no such file. Reload the page.');
    send(reply, asset);
  }
}

/** Fastify tells `/weft/` from `/weft`, and Nest drops a route's last slash. An empty wildcard matches it. */
@Controller()
@UseFilters(SignInFilter)
export class DashboardSlashController extends PageSender {
  @Get('*')
  @UseGuards(GovernanceGuard)
  page(@Req() request: Request, @Res() reply: Reply): void {
    if (request.params['*']) throw new NotFoundException();
    this.sendPage(request, reply);
  }
}
