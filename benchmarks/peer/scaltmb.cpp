// The eastern bluefin model of docs/model.md, one stock in one area, for TMB. benchmarks/tmb.py writes its data.
#include <TMB.hpp>
template<class Type> Type objective_function<Type>::operator()(){
DATA_INTEGER(ny);DATA_INTEGER(nb);DATA_INTEGER(nit);DATA_SCALAR(h);DATA_SCALAR(sr);DATA_SCALAR(wlen);
DATA_MATRIX(C);DATA_VECTOR(l);DATA_MATRIX(A);DATA_VECTOR(wl);DATA_VECTOR(wsp);DATA_VECTOR(M);DATA_IMATRIX(blk);DATA_IVECTOR(reg);
DATA_IMATRIX(comps);DATA_IVECTOR(gc);DATA_IVECTOR(glo);DATA_IVECTOR(ghi);DATA_VECTOR(gp);DATA_IVECTOR(ii);DATA_IVECTOR(iy);DATA_VECTOR(iv);DATA_VECTOR(iw);DATA_IVECTOR(ifl);DATA_IVECTOR(ity);DATA_VECTOR(sp0);DATA_VECTOR(spsd);
PARAMETER_VECTOR(lK);PARAMETER_VECTOR(lN);PARAMETER(lphi);PARAMETER_VECTOR(sp);PARAMETER_VECTOR(z);
// With random recruitment, this holds ln sigma_r. Otherwise it is empty.
PARAMETER_VECTOR(ln_sigma);if(ln_sigma.size())sr=exp(ln_sigma(0));
typedef vector<Type> V; V lx(15);lx(0)=1;for(int a=1;a<15;a++)lx(a)=lx(a-1)*exp(-M(a-1));lx(14)/=1-exp(-M(14));
V eM=exp(Type(-.5)*M);Type spr=(lx*wsp*eM).sum(),nll=0;vector<V> Sl(nb),Sa(nb),Wa(nb),Nm(ny),NL(ny);
for(int b=0;b<nb;b++){V p=sp.segment(4*b,4);Type a1=exp(p(0)),b1=exp(p(1)),a2=exp(p(2)),b2=b1+exp(p(3));
 Sl(b)=Type(1)/((Type(1)+exp(-a1*(l-b1)))*(Type(1)+exp(a2*(l-b2))));Sa(b)=A*Sl(b);Wa(b)=A*V(Sl(b)*wl);V e=(p-sp0)/spsd;nll+=.5*(e*e).sum();}
V K=exp(lK),R0=K/spr,al=R0*(4*h/(5*h-1)),be=K*((1-h)/(5*h-1)),s0(15),N(15),B(ny),Rec(ny);s0.setZero();
for(int f=0;f<5;f++)s0+=Sa(blk(0,f)-1)*(C(0,f)/C.row(0).sum());
V sv=exp(-M)*(Type(1)-s0*invlogit(lphi));for(int a=0;a<15;a++)N(a)=a<4?exp(lN(a)):N(a-1)*sv(a-1);N(14)/=1-sv(14);
matrix<Type> At=A.transpose();
for(int y=0;y<ny;y++){vector<V> wn(5);V F(5),Z,g;
 for(int f=0;f<5;f++){wn(f)=Wa(blk(y,f)-1)*N;F(f)=C(y,f)/((wn(f)*eM).sum()+C(y,f));}
 for(int k=0;k<=nit;k++){Z=M;for(int f=0;f<5;f++)Z+=Sa(blk(y,f)-1)*F(f);g=(Type(1)-exp(-Z))/Z;if(k==nit)break;
  for(int f=0;f<5;f++){Type t=C(y,f)/((wn(f)*g).sum()+1e-9);F(f)=CppAD::CondExpGt(t,Type(5),Type(5),t);}}
 for(int f=0;f<5;f++)if(C(y,f)>0){Type e=log(F(f)*(wn(f)*g).sum()/C(y,f))/.05;nll+=.5*e*e;}
 V ez=exp(Type(-.5)*Z);Nm(y)=N*ez;NL(y)=At*Nm(y);B(y)=(Nm(y)*wsp).sum();Rec(y)=N(0);V Ns=Nm(y)*ez;
 if(y<ny-1){int r=reg(y+1)-1;N(0)=al(r)*B(y)/(be(r)+B(y))*exp(z(y)-.5*sr*sr);for(int a=1;a<15;a++)N(a)=Ns(a-1);N(14)+=Ns(14);}}
int no=ii.size();V r(no),n(8),lq(8),ss(8);n.setZero();lq.setZero();ss.setZero();
for(int o=0;o<no;o++){int i=ii(o)-1,y=iy(o)-1,b=blk(y,ifl(i)-1)-1;r(o)=iv(o)-log(ity(i)==0?(Sa(b)*Nm(y)).sum():ity(i)==1?(Wa(b)*Nm(y)).sum():B(y));n(i)+=iw(o);lq(i)+=iw(o)*r(o);}
lq/=n;for(int o=0;o<no;o++){Type e=r(o)-lq(ii(o)-1);ss(ii(o)-1)+=iw(o)*e*e;}
for(int i=0;i<8;i++)nll+=.5*n(i)*(log(ss(i)/n(i))+1);
V s2(5),nf(5),lp(5);s2.setZero();nf.setZero();lp.setZero();int k=0;
for(int c=0;c<comps.rows();c++){int y=comps(c,0)-1,f=comps(c,1)-1;V cl=NL(y)*Sl(blk(y,f)-1);Type t=cl.sum();
 for(;k<gc.size()&&gc(k)==c+1;k++){Type e=log(gp(k))-log(cl.segment(glo(k)-1,ghi(k)-glo(k)+1).sum()/t+1e-10);s2(f)+=gp(k)*e*e;nf(f)+=1;lp(f)+=log(gp(k));}}
for(int f=0;f<5;f++)nll+=wlen*.5*(nf(f)*(log(s2(f)/nf(f))+1)-lp(f));
nll+=(z*z).sum()/(2*sr*sr)+.5*(lphi/2+1)*(lphi/2+1);for(int a=0;a<4;a++){Type e=lN(a)-log(R0(0)*lx(a));nll+=.5*e*e;}
if(ln_sigma.size())nll+=z.size()*log(sr*sqrt(2*M_PI));
REPORT(B);ADREPORT(B);ADREPORT(Rec);return nll;}
